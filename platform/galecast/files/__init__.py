"""Readers and writers.

`reading.read` takes every source through the same steps:

1. unpack (`sources`) and decode (`decoding`);
2. find the table (`formats`, `delimited`, `layout`, `daily`);
3. assign roles to its columns (`headers`, `vocabulary`, `roles`);
4. parse numbers, times and names (`numbers`, `stamps`, `timeline`, `zones`, `names`) into rows
   (`power`, `winds`, `listings`, `gridded`);
5. settle repeats (`rows`), fit the store's step (`steps`) and check the values (`plausibility`).
"""
