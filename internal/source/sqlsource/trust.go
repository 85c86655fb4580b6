package sqlsource

import (
	"errors"
	"fmt"
	"time"

	"github.com/rppm/rppm/internal/source"
)

var errUnread = errors.New("it has not been read yet")

// A status is what is known of the graph's copy of a source. It is replaced, never changed, so its fields always agree.
type status struct {
	// provedAt is when the last confirmed round began. It is zero before the first.
	provedAt time.Time
	// requiredSince is the earliest proof that counts. A source that a reload adds must be no older than the one that it replaces.
	requiredSince time.Time
	// failure is why the last attempt to read failed. It is nil again once a round is confirmed.
	failure error
	// outdated is why the copy is known to differ from the tables. It is nil again once a round is confirmed.
	outdated error
}

// covers reports whether the copy provably has all that was committed before since.
func (s *status) covers(since time.Time) bool {
	return !s.provedAt.IsZero() && !s.provedAt.Before(since)
}

// A copyState says whether decisions may rest on the copy. They may only if it is trusted.
type copyState int

const (
	// unread: the first copy is on its way.
	unread copyState = iota
	// unreadable: there is no copy yet, and the last attempt to take one failed.
	unreadable
	// refused: the database answers, but a table, a column or a right is gone, or its set-up is unsafe.
	refused
	// recopying: the tables are known to differ from the copy, and a fresh one is on its way. Decisions wait for it.
	recopying
	// recopyFailed: the tables are known to differ from the copy, and the last attempt to take a fresh one failed.
	recopyFailed
	// stale: the last proof is older than max_staleness.
	stale
	// trusted: none of the above. That includes a database that cannot be reached, until the copy goes stale.
	trusted
)

func (s *status) state(maxStaleness time.Duration) copyState {
	hasCopy := s.covers(s.requiredSince)
	switch {
	case !hasCopy && s.failure == nil:
		return unread
	case !hasCopy:
		return unreadable
	case s.failure != nil && isRefusal(s.failure):
		return refused
	case s.outdated != nil && s.failure != nil:
		return recopyFailed
	case time.Since(s.provedAt) > maxStaleness:
		return stale
	case s.outdated != nil:
		return recopying
	}
	return trusted
}

// distrust returns why no decision may rest on the copy, or nil if it is trusted.
func (s *status) distrust(maxStaleness time.Duration) error {
	switch s.state(maxStaleness) {
	case trusted:
		return nil
	case unreadable, refused:
		return s.failure
	case recopying:
		return fmt.Errorf("%w: %w", s.outdated, source.ErrSwitching)
	case recopyFailed:
		return fmt.Errorf("%w, and a fresh copy failed: %w", s.outdated, s.failure)
	case stale:
		return fmt.Errorf("no news for %s; the limit is %s", time.Since(s.provedAt).Round(time.Millisecond), maxStaleness)
	default:
		return errUnread
	}
}
