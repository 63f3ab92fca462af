"""What proposes: seeds, gains, stops and steps. A mistake here can cost, but not certify."""
