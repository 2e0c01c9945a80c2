"""The paper's five questions, on subjects that suit a small CPU."""
