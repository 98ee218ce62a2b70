"""The event and control sockets, their clients, and the rules for every endpoint that we open."""
