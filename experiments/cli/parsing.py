"""Stricter parsing than typer's, which lets the last of two values win without a word."""

from typing import Any

from typer.core import TyperCommand

from soqn import InputError


class StrictCommand(TyperCommand):
    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        for parameter in self.params:
            if getattr(parameter, "is_flag", False):
                parameter.metavar = ""  # the help would show <bool>, as if a flag took a value

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        given: list[Any] = self.make_parser(ctx).parse_args(list(args))[2]
        for option in given:
            if given.count(option) > 1 and not (option.multiple or option.is_flag):
                raise InputError(f"{option.opts[0]} is given twice, but takes one value. Keep one.")
        return super().parse_args(ctx, args)
