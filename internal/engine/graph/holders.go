package graph

import (
	"fmt"
	"iter"
	"slices"
)

// A Holder is something that holds copies of edges: the store, a file or a table.
// Its number lasts until Release, through reloads and rebuilds.
type Holder uint16

// TheStore holds history, and relationships written through the API.
const TheStore Holder = 0

// MaxHolders bounds files and tables together.
const MaxHolders = int(shared) - 1

// A HolderKind says what manages a holder.
type HolderKind string

// The kinds of holder.
const (
	StoreHolder HolderKind = "store"
	FileHolder  HolderKind = "file"
	TableHolder HolderKind = "table"
)

// A HolderName identifies a holder to people.
type HolderName struct {
	Kind HolderKind
	Name string
}

func (n HolderName) String() string {
	if n.Kind == StoreHolder {
		return "the store"
	}
	return n.Name
}

// HolderName returns the name of a holder that v has.
func (v *View) HolderName(h Holder) HolderName {
	if h == TheStore {
		return HolderName{Kind: StoreHolder}
	}
	return v.holders[h-1]
}

// Holders yields the holders of one kind, with their names.
func (v *View) Holders(kind HolderKind) iter.Seq2[Holder, string] {
	return func(yield func(Holder, string) bool) {
		for i, name := range v.holders {
			if name.Kind == kind && !yield(Holder(i+1), name.Name) {
				return
			}
		}
	}
}

// Holder returns the number of a file or a table, giving it one if it is new.
func (d *Draft) Holder(kind HolderKind, name string) (Holder, error) {
	wanted := HolderName{kind, name}
	if at := slices.Index(d.holders, wanted); at >= 0 {
		return Holder(at + 1), nil
	}
	holders, at := slices.Clone(d.holders), slices.Index(d.holders, HolderName{})
	if at < 0 {
		at = len(holders)
		if at == MaxHolders {
			return 0, fmt.Errorf("cannot add %s: the limit is %d relationship files and tables together", name, MaxHolders)
		}
		holders = append(holders, HolderName{})
	}
	holders[at] = wanted
	d.holders, d.changed = holders, true
	return Holder(at + 1), nil
}

// Release frees the number of a holder whose copies are all gone.
func (d *Draft) Release(h Holder) {
	d.holders, d.changed = slices.Clone(d.holders), true
	d.holders[h-1] = HolderName{}
}
