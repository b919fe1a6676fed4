"""Every message, as a typed record. `docs/messages.md` explains the fields."""
