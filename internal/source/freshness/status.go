package freshness

import (
	"errors"
	"fmt"
	"time"

	"github.com/rppm/rppm/internal/source"
)

// ErrUnread is why a source is not trusted before its first copy.
var ErrUnread = errors.New("it has not been read yet")

// A Status is what is known of the graph's copy of a source. It is replaced, never changed, so its fields always agree.
type Status struct {
	// ProvedAt is when the last confirmed round began. It is zero before the first.
	ProvedAt time.Time
	// requiredSince is the earliest proof that counts. A source that a reload adds must be no older than the one that it replaces.
	requiredSince time.Time
	// Failure is why the last attempt to read failed. It is nil again once a round is confirmed.
	Failure error
	// Refused is set if the failure ends trust at once. An outage does not.
	Refused bool
	// Outdated is why the copy is known to differ from the tables. It is nil again once a round is confirmed.
	Outdated error
	// MaxStaleness is the age at which a proof no longer counts.
	MaxStaleness time.Duration
}

// Covers reports whether the copy provably has all that was committed before since.
func (s *Status) Covers(since time.Time) bool {
	return !s.ProvedAt.IsZero() && !s.ProvedAt.Before(since)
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

func (s *Status) state() copyState {
	hasCopy := s.Covers(s.requiredSince)
	switch {
	case !hasCopy && s.Failure == nil:
		return unread
	case !hasCopy:
		return unreadable
	case s.Refused:
		return refused
	case s.Outdated != nil && s.Failure != nil:
		return recopyFailed
	case time.Since(s.ProvedAt) > s.MaxStaleness:
		return stale
	case s.Outdated != nil:
		return recopying
	}
	return trusted
}

// distrust returns why no decision may rest on the copy, or nil if it is trusted.
func (s *Status) distrust() error {
	switch s.state() {
	case trusted:
		return nil
	case unreadable, refused:
		return s.Failure
	case recopying:
		return fmt.Errorf("%w: %w", s.Outdated, source.ErrSwitching)
	case recopyFailed:
		return fmt.Errorf("%w, and a fresh copy failed: %w", s.Outdated, s.Failure)
	case stale:
		return fmt.Errorf("no news for %s; the limit is %s", time.Since(s.ProvedAt).Round(time.Millisecond), s.MaxStaleness)
	default:
		return ErrUnread
	}
}
