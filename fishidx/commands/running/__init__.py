"""What runs any subcommand: its job, its batch, its inputs and its folder."""
