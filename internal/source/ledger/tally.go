package ledger

import (
	"encoding/binary"
	"hash/maphash"
	"math"
	"time"

	"github.com/rppm/rppm/internal/source/mapping"
	"github.com/rppm/rppm/internal/store"
)

// An edgeID is 128 bits of an edge's hash, under secret seeds: too many for two edges ever to share.
type edgeID [16]byte

func idOf(e store.Relationship) (id edgeID) {
	var room [256]byte
	text := append(append(append(append(append(room[:0], e.From...), 0), e.Label...), 0), e.To...)
	binary.LittleEndian.PutUint64(id[:], maphash.Bytes(seeds[0], text))
	binary.LittleEndian.PutUint64(id[8:], maphash.Bytes(seeds[1], text))
	return id
}

// An expiry is in microseconds since 1970, or one of these two.
type expiry uint64

const (
	never      expiry = 0
	unreadable expiry = 1
)

func expiryOf(made mapping.Made) expiry {
	switch {
	case made.Unreadable:
		return unreadable
	case made.Expires.IsZero():
		return never
	}
	return expiry(made.Expires.UnixMicro())
}

// A tally counts the rows that make each edge, by their expiry.
type tally struct {
	// alike has the expiry and the count of each edge whose rows agree on the expiry, as nearly all do.
	alike packed
	mixed map[edgeID]*mixture
}

type mixture struct {
	counts map[expiry]int
	latest expiry // of those that are times; stale once its last row has gone
}

const stale expiry = math.MaxUint64

func (t *tally) count(made mapping.Made, by int) {
	id, when := idOf(made.Relationship), expiryOf(made)
	m := t.mixed[id]
	if m == nil {
		had, n := when, 0
		if value, found := t.alike.get(id[:]); found {
			had, n = readAlike(value)
		}
		if had == when && n+by > 0 {
			var room [2 * binary.MaxVarintLen64]byte
			t.alike.set(id[:], binary.AppendUvarint(binary.AppendUvarint(room[:0], uint64(when)), uint64(n+by)))
			return
		}
		t.alike.remove(id[:])
		if had == when {
			return
		}
		if t.mixed == nil {
			t.mixed = map[edgeID]*mixture{}
		}
		m = &mixture{counts: map[expiry]int{had: n}, latest: had}
		t.mixed[id] = m
	}
	m.counts[when] += by
	if m.counts[when] > 0 {
		m.latest = max(m.latest, when)
		return
	}
	delete(m.counts, when)
	if len(m.counts) == 0 {
		delete(t.mixed, id)
	} else if when == m.latest {
		m.latest = stale
	}
}

func readAlike(value []byte) (expiry, int) {
	when, size := binary.Uvarint(value)
	n, _ := binary.Uvarint(value[size:])
	return expiry(when), int(n)
}

// terms returns the most that an edge's rows say for it.
func (t *tally) terms(e store.Relationship) (expires time.Time, isUnreadable, held bool) {
	id := idOf(e)
	var latest expiry
	if m := t.mixed[id]; m == nil {
		value, found := t.alike.get(id[:])
		if !found {
			return time.Time{}, false, false
		}
		latest, _ = readAlike(value)
		isUnreadable = latest == unreadable
	} else if m.counts[never] == 0 {
		if m.latest == stale {
			m.latest = never
			for when := range m.counts {
				m.latest = max(m.latest, when)
			}
		}
		latest, isUnreadable = m.latest, m.counts[unreadable] > 0
	}
	if latest > unreadable {
		expires = time.UnixMicro(int64(latest)).UTC()
	}
	return expires, isUnreadable, true
}
