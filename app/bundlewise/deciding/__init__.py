"""From a situation to the prices that a customer is shown. Nothing here does I/O."""
