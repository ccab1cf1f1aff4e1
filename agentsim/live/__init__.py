"""The live view: a web page on which to watch a run, pause it and add faults.

The server sends each open browser *tab* the *scene* once (what does not change, such as the graph),
and then *pictures* (the state of the run after a round). A tab sends *requests*, such as to cut a
link. *Steering* carries them out between rounds, and *edits* are the changes that they make to the
run's faults. A *twin* is a second run, which shows what the naive loss policy makes of the same
faults. The page's own files are in `page/`.
"""
