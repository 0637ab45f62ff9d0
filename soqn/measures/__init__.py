"""The measures of a policy: their names, their values and errors, their prices, and how they are shown."""
