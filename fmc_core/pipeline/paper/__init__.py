"""The paper's runs and figures, the efficiency table, and its numbers beside ours."""
