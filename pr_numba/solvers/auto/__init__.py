"""The default method: its policy, and the stages that it composes."""
