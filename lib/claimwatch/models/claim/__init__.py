"""Methods on individual claims."""
