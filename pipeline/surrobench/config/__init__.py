"""From Hydra overrides to typed settings. Nothing below the command line imports this."""
