def claims_table(d): return ""
