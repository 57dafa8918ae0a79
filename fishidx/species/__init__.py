"""Which trips could have caught the target, and what each was after."""
