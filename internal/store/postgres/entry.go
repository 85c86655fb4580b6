package postgres

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// An entry is a store.Batch as the log's JSON holds it. Each edge or filter is [from, label, to],
// and each time is in microseconds. Format 1 knows the first five keys, and ignores the others.
type entry struct {
	Remove [][3]string `json:"remove,omitempty"`
	Add    [][3]string `json:"add,omitempty"`
	Record [][3]string `json:"record,omitempty"`
	At     []int64     `json:"at,omitempty"` // for each record
	Erase  [][3]string `json:"erase,omitempty"`

	Format int                `json:"format,omitempty"`
	Terms  map[int]entryTerms `json:"terms,omitempty"` // by index into Add
	Cancel [][3]string        `json:"cancel,omitempty"`
	Pruned bool               `json:"pruned,omitempty"`
	Notes  [][3]string        `json:"notes,omitempty"` // kind, key, value
}

type entryTerms struct {
	Expires   *int64 `json:"expires,omitempty"`
	Condition string `json:"condition,omitempty"`
	Params    string `json:"params,omitempty"`
}

func (t entryTerms) terms() store.Terms {
	terms := store.Terms{Condition: t.Condition, Params: t.Params}
	if t.Expires != nil {
		terms.Expires = time.UnixMicro(*t.Expires).UTC()
	}
	return terms
}

func encode(batch *store.Batch) string {
	e := entry{
		Format: format, Remove: triples(batch.Remove), Erase: triples(batch.Erase), Cancel: triples(batch.Cancel),
		Pruned: batch.Prune != nil, Terms: map[int]entryTerms{},
	}
	for i, r := range batch.Add {
		e.Add = append(e.Add, [3]string{r.From, r.Label, r.To})
		if terms := (entryTerms{Condition: r.Condition, Params: r.Params}); r.Terms != (store.Terms{}) {
			if !r.Expires.IsZero() {
				terms.Expires = new(r.Expires.UnixMicro())
			}
			e.Terms[i] = terms
		}
	}
	for _, r := range batch.Record {
		e.Record, e.At = append(e.Record, [3]string{r.From, r.Label, r.To}), append(e.At, r.At.UnixMicro())
	}
	for _, n := range batch.Notes {
		e.Notes = append(e.Notes, [3]string{n.Kind, n.Key, n.Value})
	}
	text, _ := json.Marshal(e) // never fails for this type
	return string(text)
}

func decode(text []byte) (decoded store.Entry, err error) {
	var e entry
	if err := json.Unmarshal(text, &e); err != nil {
		return decoded, err
	}
	switch {
	case e.Format > format:
		return decoded, fmt.Errorf("%w (format %d)", errNewer, e.Format)
	case len(e.At) != len(e.Record):
		return decoded, fmt.Errorf("%d records have %d times", len(e.Record), len(e.At))
	case e.Format == format:
		decoded.Erase, decoded.Cancel = fromTriples[store.Relationship](e.Erase), fromTriples[store.Filter](e.Cancel)
	default:
		decoded.Swept = fromTriples[store.Filter](e.Erase)
	}
	decoded.Remove = fromTriples[store.Relationship](e.Remove)
	for i, edge := range fromTriples[store.Relationship](e.Add) {
		decoded.Add = append(decoded.Add, store.Edge{Relationship: edge, Terms: e.Terms[i].terms()})
	}
	for i, edge := range fromTriples[store.Relationship](e.Record) {
		decoded.Record = append(decoded.Record, store.Record{Relationship: edge, At: time.UnixMicro(e.At[i]).UTC()})
	}
	for _, n := range e.Notes {
		decoded.Notes = append(decoded.Notes, store.Note{Kind: n[0], Key: n[1], Value: n[2]})
	}
	if e.Pruned {
		decoded.Prune = &store.Prune{}
	}
	return decoded, nil
}

func triples[E store.Relationship | store.Filter](list []E) (all [][3]string) {
	for _, item := range list {
		e := store.Relationship(item)
		all = append(all, [3]string{e.From, e.Label, e.To})
	}
	return all
}

func fromTriples[E store.Relationship | store.Filter](list [][3]string) (all []E) {
	for _, t := range list {
		all = append(all, E(store.Relationship{From: t[0], Label: t[1], To: t[2]}))
	}
	return all
}
