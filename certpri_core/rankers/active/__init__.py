"""The learning queue, which learns from each label which inputs are likely to be bugs."""
