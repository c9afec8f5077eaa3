"""Plans in pumped volume, and leaves time for last. Its work grows with batches times stations.

Where everything is in the line depends only on how much has been pumped, the *progress*, and on
what each station took. So: choose a sequence (`sequence`, `edits`), share each batch among the
stations (`volumes`), lay those shares along the progress (`dispatch`), and choose the progress at
each slot's end (`clock`).
"""
