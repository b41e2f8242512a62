"""How ``trees`` and ``relational`` explore: by count bonuses, and by babbling and lifted goals."""
