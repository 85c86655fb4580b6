package store

// A Tally says what a write of relationships changed.
type Tally struct {
	Revision       uint64
	Added, Removed int
	// Absent holds the indexes of the removals that found nothing stored.
	Absent []int
}
