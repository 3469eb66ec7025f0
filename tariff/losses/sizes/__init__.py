"""The size of one claim: its laws, their fits, and the study of the tail."""
