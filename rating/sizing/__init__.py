"""How large is a contract?"""
