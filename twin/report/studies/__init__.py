"""How each kind of study is told: its verdict, its sentences and its page."""
