"""What is asked: requests and studies, and the orders that they come to."""
