"""Who may use boflow's servers. Loopback alone keeps out no other user of the machine."""
