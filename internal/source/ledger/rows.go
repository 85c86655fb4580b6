package ledger

import (
	"encoding/binary"
	"errors"
	"slices"

	"github.com/rppm/rppm/internal/source/mapping"
)

// ErrOutOfStep means that a change does not fit the rows that are held, so only a fresh copy will do.
var ErrOutOfStep = errors.New("a change does not fit the rows that were read")

// A Layout says how the rows of one table are kept. A row starts with the values of the
// table's Columns, and may have more after them, for its key and its tests.
type Layout struct {
	Width int
	// Key lists the columns that tell rows apart. With none, equal rows are counted.
	Key []int
	// Forms says which of the first columns can hold lists.
	Forms []mapping.Form
	// Passes is nil if every row makes edges.
	Passes func(row mapping.Row) bool
	// Version differs between two layouts whose columns, forms or tests may mean different things.
	Version string
}

// Rows are those of one table, as far as they matter.
//
// With a key, an entry is the key's values, then the others'. Without, it is all the values, then a count.
type Rows struct {
	Layout
	inKey, others []int
	entries       packed
	count         int
	// arrivals repeats the entries in the order that they came, as long as KeepOrder lasts.
	arrivals [][]byte

	key, value []byte // room for the entry at hand
}

// NewRows returns an empty table.
func NewRows(layout Layout) *Rows {
	r := &Rows{Layout: layout, inKey: layout.Key}
	for i := range layout.Width {
		if !slices.Contains(layout.Key, i) {
			r.others = append(r.others, i)
		}
	}
	if len(layout.Key) == 0 {
		r.inKey, r.others = r.others, nil
	}
	return r
}

func (r *Rows) pack(to []byte, row mapping.Row, columns []int) []byte {
	for _, i := range columns {
		limit := maxValueBytes
		if i < len(r.Forms) && r.Forms[i] != mapping.Plain {
			limit = mapping.MaxListBytes
		}
		to = appendValue(to, row[i], limit)
	}
	return to
}

// times returns how many rows an entry stands for.
func (r *Rows) times(value []byte) int {
	if len(r.Key) > 0 {
		return 1
	}
	n, _ := binary.Uvarint(value)
	return int(n)
}

// unpack fills row with memory of the entry.
func (r *Rows) unpack(row mapping.Row, key, value []byte) {
	for _, i := range r.inKey {
		row[i], key = cutValue(key)
	}
	for _, i := range r.others {
		row[i], value = cutValue(value)
	}
}

// arrivalBlock is the size in which arrivals grows.
const arrivalBlock = 1 << 16

// KeepOrder makes an empty table remember the order of its rows until they are first in force. Neighbouring rows
// tend to share entities, so the graph takes them much faster in that order, and keeps those entities close together.
func (r *Rows) KeepOrder() { r.arrivals = [][]byte{nil} }

func (r *Rows) noteArrival() {
	if len(r.arrivals[len(r.arrivals)-1]) >= arrivalBlock {
		r.arrivals = append(r.arrivals, make([]byte, 0, arrivalBlock+arrivalBlock/8))
	}
	value := r.value
	if len(r.Key) == 0 {
		value = []byte{1}
	}
	last := &r.arrivals[len(r.arrivals)-1]
	*last = appendField(appendField(*last, r.key), value)
}

// Add copies a row in.
func (r *Rows) Add(row mapping.Row) error {
	r.key = r.pack(r.key[:0], row, r.inKey)
	old, found := r.entries.get(r.key)
	switch {
	case len(r.Key) == 0:
		r.value = binary.AppendUvarint(r.value[:0], uint64(r.times(old)+1))
	case found:
		return ErrOutOfStep
	default:
		r.value = r.pack(r.value[:0], row, r.others)
	}
	r.entries.set(r.key, r.value)
	r.count++
	if r.arrivals != nil {
		r.noteArrival()
	}
	return nil
}

// take removes the row that has the key of like, and returns it.
func (r *Rows) take(like mapping.Row) (mapping.Row, error) {
	r.key = r.pack(r.key[:0], like, r.inKey)
	value, found := r.entries.get(r.key)
	if !found {
		return nil, ErrOutOfStep
	}
	row := make(mapping.Row, r.Width)
	r.unpack(row, slices.Clone(r.key), slices.Clone(value))
	if n := r.times(value); n > 1 {
		r.value = binary.AppendUvarint(r.value[:0], uint64(n-1))
		r.entries.set(r.key, r.value)
	} else {
		r.entries.remove(r.key)
	}
	r.count, r.arrivals = r.count-1, nil
	return row, nil
}

// beyond calls visit with each row that r has more often than other does, and how much more often.
// other may be nil. The row lasts only for the call.
func (r *Rows) beyond(other *Rows, visit func(row mapping.Row, times int) bool) {
	row := make(mapping.Row, r.Width)
	runs := r.entries.buckets
	if other == nil && r.arrivals != nil {
		runs = r.arrivals
	}
	for key, value := range entriesIn(runs) {
		times := r.times(value)
		if other != nil {
			if theirs, found := other.entries.get(key); found && (len(r.Key) == 0 || slices.Equal(theirs, value)) {
				times -= other.times(theirs)
			}
		}
		if times <= 0 {
			continue
		}
		r.unpack(row, key, value)
		if !visit(row, times) {
			return
		}
	}
}
