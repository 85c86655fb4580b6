package embedded

import (
	"encoding/binary"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// storedTerms and storedChange are values in the database, so their JSON is part of the format.
// Times are microseconds since 1970.
type storedTerms struct {
	Expires   *int64 `json:"expires,omitempty"`
	Condition string `json:"condition,omitempty"`
	Params    string `json:"params,omitempty"`
}

type storedChange struct {
	ID   uint64    `json:"id"`
	At   int64     `json:"at"`
	Op   string    `json:"op"`
	Edge [3]string `json:"edge"` // from, label, to
	storedTerms
	By string `json:"by,omitempty"`
}

func packTerms(t store.Terms) storedTerms {
	packed := storedTerms{Condition: t.Condition, Params: t.Params}
	if !t.Expires.IsZero() {
		packed.Expires = new(t.Expires.UnixMicro())
	}
	return packed
}

func (t storedTerms) unpack() store.Terms {
	terms := store.Terms{Condition: t.Condition, Params: t.Params}
	if t.Expires != nil {
		terms.Expires = time.UnixMicro(*t.Expires).UTC()
	}
	return terms
}

func encodeTerms(t store.Terms) []byte {
	if t == (store.Terms{}) {
		return nil
	}
	value, _ := json.Marshal(packTerms(t)) // never fails for this type
	return value
}

func decodeTerms(value []byte) (store.Terms, error) {
	if len(value) == 0 {
		return store.Terms{}, nil
	}
	var t storedTerms
	err := json.Unmarshal(value, &t)
	return t.unpack(), err
}

func placeKey(p store.Place) []byte {
	return slices.Concat(key(trailTable), number(int64(p.Revision)), number(int64(p.Index)))
}

func changeIDKey(id uint64) []byte { return append(key(changeIDTable), number(int64(id))...) }

func encodeChange(c store.Change) []byte {
	value, _ := json.Marshal(storedChange{c.ID, c.At.UnixMicro(), c.Op, [3]string{c.From, c.Label, c.To}, packTerms(c.Terms), c.By}) // never fails for this type
	return value
}

func decodeChange(key, value []byte) (store.Change, error) {
	var c storedChange
	if err := json.Unmarshal(value, &c); err != nil || len(key) != len(placeKey(store.Place{})) {
		return store.Change{}, fmt.Errorf("malformed change at key %x", key)
	}
	return store.Change{
		Place: store.Place{Revision: binary.BigEndian.Uint64(key[1:]), Index: int(binary.BigEndian.Uint64(key[9:]))},
		ID:    c.ID, At: time.UnixMicro(c.At).UTC(), Op: c.Op, By: c.By,
		Edge: store.Edge{Relationship: store.Relationship{From: c.Edge[0], Label: c.Edge[1], To: c.Edge[2]}, Terms: c.unpack()},
	}, nil
}
