"""The billing desk's own pages: the work list, arrears, plans and the audit trail."""
