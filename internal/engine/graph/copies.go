package graph

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/rppm/rppm/internal/store"
)

// A Copy is one reason for an edge to be in the graph. The edge is in force while any of its copies is.
// The store has at most one copy of an edge; a file or a table has one for each of the terms that its rows give.
type Copy struct {
	Holder Holder
	store.Terms
	// Unknown marks a copy whose expiry could not be read, so that it may or may not be in force.
	Unknown bool
}

// Plain reports whether the copy is always in force.
func (c Copy) Plain() bool { return !c.Unknown && c.Terms == store.Terms{} }

func compareCopies(a, b Copy) int {
	if a.Holder == b.Holder && a.Unknown != b.Unknown {
		if a.Unknown {
			return 1
		}
		return -1
	}
	return cmp.Or(cmp.Compare(a.Holder, b.Holder), a.Expires.Compare(b.Expires), strings.Compare(a.Condition, b.Condition), strings.Compare(a.Params, b.Params))
}

// SortCopies puts copies in the order that a view keeps, and drops repeats.
func SortCopies(copies []Copy) []Copy {
	slices.SortFunc(copies, compareCopies)
	return slices.CompactFunc(copies, func(a, b Copy) bool { return compareCopies(a, b) == 0 })
}

// AppendCopies appends the copies of an edge that v yielded or found, the store's first.
func (v *View) AppendCopies(copies []Copy, e Edge) []Copy {
	if e.Holders.listed() {
		for _, entry := range v.Entries(e.From, NewHalf(e.Key, e.To)) {
			copies = append(copies, entry.Copy())
		}
		return copies
	}
	if e.Holders&Stored != 0 {
		copies = append(copies, Copy{Holder: TheStore})
	}
	if holder := Holder(e.Holders & FileMask); holder != TheStore {
		copies = append(copies, Copy{Holder: holder})
	}
	return copies
}

// Find returns an edge by its names. Its HolderBits is zero if there is no such edge.
func (v *View) Find(from string, key Key, to string) Edge {
	fromNode, fromKnown := v.Node(from)
	toNode, toKnown := v.Node(to)
	if !fromKnown || !toKnown {
		return Edge{}
	}
	return Edge{fromNode, key, toNode, v.HolderBits(fromNode, key, toNode)}
}

// CopiesOf returns the copies of an edge, expired or not. A misfit is not among them.
func (v *View) CopiesOf(e store.Relationship) []Copy {
	key, known := v.Labels.Find(e.Label)
	if !known {
		return nil
	}
	return v.AppendCopies(nil, v.Find(e.From, key, e.To))
}

// SetCopies replaces one holder's copies of an edge, whatever their Holder says, and leaves the others'.
// With no copies, it removes that holder's. The caller has checked them against the model.
func (d *Draft) SetCopies(from string, key Key, to string, holder Holder, copies ...Copy) error {
	e, found, err := d.locate(from, key, to, len(copies) > 0)
	if found {
		var room [4]Copy
		all := slices.DeleteFunc(d.AppendCopies(room[:0], e), func(c Copy) bool { return c.Holder == holder })
		for _, c := range copies {
			c.Holder = holder
			all = append(all, c)
		}
		d.setAllCopies(e, all)
	}
	return err
}

// AddCopy adds a copy to those that an edge has. The caller has checked it against the model.
func (d *Draft) AddCopy(from string, key Key, to string, c Copy) error {
	return d.ReplaceCopies(from, key, to, func(Copy) bool { return false }, []Copy{c})
}

// ReplaceCopies removes the copies of an edge that doomed picks, and adds others, as one change.
func (d *Draft) ReplaceCopies(from string, key Key, to string, doomed func(Copy) bool, copies []Copy) error {
	e, found, err := d.locate(from, key, to, len(copies) > 0)
	if found {
		var room [4]Copy
		d.setAllCopies(e, append(slices.DeleteFunc(d.AppendCopies(room[:0], e), doomed), copies...))
	}
	return err
}

func (d *Draft) locate(from string, key Key, to string, create bool) (e Edge, found bool, err error) {
	if d.nodes >= MaxNodes-1 {
		return Edge{}, false, fmt.Errorf("the graph is full: the limit is %d entities", MaxNodes)
	}
	fromNode, fromKnown := d.intern(from, create)
	toNode, toKnown := d.intern(to, create)
	if !fromKnown || !toKnown {
		return Edge{}, false, nil
	}
	return Edge{fromNode, key, toNode, d.HolderBits(fromNode, key, toNode)}, true, nil
}

// setAllCopies gives an edge exactly these copies.
func (d *Draft) setAllCopies(e Edge, copies []Copy) {
	if len(copies) > 1 {
		copies = SortCopies(copies)
	}
	holders := holderBitsOf(copies)
	if holders.listed() || e.Holders.listed() {
		var room [4]Copy
		if slices.Equal(copies, d.AppendCopies(room[:0], e)) {
			return
		}
		if !holders.listed() {
			copies = nil
		}
		d.list(e, copies)
		d.changed = true
	}
	// New terms can both make a walk and end one.
	if holders != 0 && e.Holders != 0 && (holders&FileMask == limited || e.Holders&FileMask == limited) {
		d.stampEdge(e, Addition)
		d.stampEdge(e, Removal)
	}
	d.replace(e, holders)
}

func holderBitsOf(copies []Copy) (holders HolderBits) {
	plain, outside := 0, 0
	for _, c := range copies {
		if c.Plain() {
			plain++
		}
		if c.Holder == TheStore {
			holders |= Stored
		} else {
			holders, outside = holders&Stored|HolderBits(c.Holder), outside+1
		}
	}
	switch {
	case plain == len(copies) && outside <= 1:
		return holders
	case plain > 0:
		return holders&Stored | shared
	}
	return holders&Stored | limited
}
