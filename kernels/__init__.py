"""The default method as lane programs, from the terms to the answer; and in cuda/, the named lattices' CUDA C.

`survey` is where every contract starts. It answers what it can, and tells the others which kernel they need next.
"""
