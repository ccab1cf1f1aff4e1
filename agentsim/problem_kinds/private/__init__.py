"""`problem.private`: each agent's rows stay on its *site*, and the coordinator asks for sums.

Before round 1 comes the *survey*. The coordinator asks each site a few `Question`s, and gathers
the answers into the `Terms` on which all prepare their rows. `messages.py` lists all that a site
says. A *rehearsal* asks the same questions of sites in this process.
"""
