"""What if everyone had this value of a variable, against that one?"""
