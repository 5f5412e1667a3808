cdef inline double push_into_band(double mu, double low, double high) noexcept nogil:
    """The change that brings mu into [low, high], but no fall beyond `high` (Gondzio, 1996)."""
    return max(min(max(mu, low), high) - mu, -high)
