"""When did the light really start, and was it right throughout?"""
