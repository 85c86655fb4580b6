package sqlsource

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/jackc/pglogrepl"

	"github.com/rppm/rppm/internal/source/ledger"
)

// The server keeps a transaction's changes in memory until it commits, whatever tables they are to. It would write
// those of a large one to disk, once for each slot. So we have it send them early, in blocks, and hold the few that matter.

const (
	// maxHeldBytes is some half a million short rows. Past that, a fresh copy is no slower than the stream.
	maxHeldBytes = 64 << 20
	// heldOverhead is about what a held message costs beyond its length.
	heldOverhead = 64
)

var errTooLarge = fmt.Errorf("open transactions changed more than %d MiB of the tables' rows", maxHeldBytes>>20)

// An earlyMessage belongs to a transaction that has not committed yet.
type earlyMessage struct {
	xid  uint32 // of the transaction, or of the subtransaction that a savepoint began
	data []byte // as if it had been sent at the commit
}

// parseEarly takes over data.
func parseEarly(data []byte) (*earlyMessage, error) {
	// The kind is followed by the id, and then by at least a relation's id or a count.
	if len(data) < 1+4+4 {
		return nil, errUnknownMessage
	}
	xid := binary.BigEndian.Uint32(data[1:])
	data[4] = data[0]
	return &earlyMessage{xid: xid, data: data[4:]}, nil
}

func (m *earlyMessage) kind() pglogrepl.MessageType { return pglogrepl.MessageType(m.data[0]) }

type heldTransaction struct {
	messages   []earlyMessage
	bytes      int
	overflowed bool
	rolledBack map[uint32]bool // its subtransactions
	wanted     map[uint32]bool // for each relation that it has written to, whether that feeds a table
}

// held has the transactions that are being sent early.
type held struct {
	*changes
	open    map[uint32]*heldTransaction
	current *heldTransaction // whose block is being sent
	bytes   int
}

func (h *held) startBlock(start *pglogrepl.StreamStartMessageV2) error {
	if start.FirstSegment == 1 {
		h.open[start.Xid] = &heldTransaction{rolledBack: map[uint32]bool{}, wanted: map[uint32]bool{}}
	}
	h.current = h.open[start.Xid]
	if h.current == nil {
		return ledger.ErrOutOfStep
	}
	return nil
}

func (h *held) add(ctx context.Context, m *earlyMessage) error {
	t := h.current
	if t.overflowed {
		return nil
	}
	if matters, err := h.matters(ctx, m); !matters {
		return err
	}
	t.messages = append(t.messages, *m)
	t.bytes += len(m.data) + heldOverhead
	h.bytes += len(m.data) + heldOverhead
	if h.bytes > maxHeldBytes {
		h.bytes -= t.bytes
		*t = heldTransaction{overflowed: true, rolledBack: t.rolledBack}
	}
	return nil
}

func (h *held) matters(ctx context.Context, m *earlyMessage) (bool, error) {
	t := h.current
	isRow := m.kind() == pglogrepl.MessageTypeInsert || m.kind() == pglogrepl.MessageTypeUpdate || m.kind() == pglogrepl.MessageTypeDelete
	// The row that follows a description tells under which name that relation's rows are sent.
	if !isRow || len(t.messages) > 0 && t.messages[len(t.messages)-1].kind() == pglogrepl.MessageTypeRelation {
		return true, nil
	}
	relation := binary.BigEndian.Uint32(m.data[1:])
	if _, asked := t.wanted[relation]; !asked {
		if err := h.checkShape(ctx); err != nil {
			return false, err
		}
		_, parts := h.partsOf(relation)
		t.wanted[relation] = len(parts) > 0
	}
	return t.wanted[relation], nil
}

func (h *held) abort(abort *pglogrepl.StreamAbortMessageV2) {
	if abort.SubXid == abort.Xid {
		h.take(abort.Xid)
	} else if t := h.open[abort.Xid]; t != nil {
		t.rolledBack[abort.SubXid] = true
	}
}

// take returns nil for a transaction that is not held.
func (h *held) take(xid uint32) *heldTransaction {
	h.current = nil
	t := h.open[xid]
	if t != nil {
		h.bytes -= t.bytes
		delete(h.open, xid)
	}
	return t
}

// commit applies a transaction's changes.
func (h *held) commit(ctx context.Context, xid uint32) error {
	t := h.take(xid)
	switch {
	case t == nil:
		return ledger.ErrOutOfStep
	case t.overflowed:
		return errTooLarge
	}
	messages := slices.DeleteFunc(t.messages, func(m earlyMessage) bool { return t.rolledBack[m.xid] })
	if err := h.checkSavepoints(ctx, xid, messages); err != nil {
		return err
	}
	h.begin(xid)
	for _, m := range messages {
		message, err := pglogrepl.Parse(m.data)
		if err != nil {
			return err
		}
		if err := h.apply(ctx, message); err != nil {
			return err
		}
	}
	return nil
}

// checkSavepoints makes sure that no message is of a subtransaction that was rolled back.
// The server can fail to tell of that, if it wrote the subtransaction to disk before it sent it.
func (h *held) checkSavepoints(ctx context.Context, xid uint32, messages []earlyMessage) error {
	subtransactions := map[uint32]bool{}
	for _, m := range messages {
		subtransactions[m.xid] = true
	}
	delete(subtransactions, xid)
	if len(subtransactions) == 0 {
		return nil
	}
	aborted, err := h.anyAborted(ctx, slices.Collect(maps.Keys(subtransactions)))
	if aborted {
		return errUntoldRollback
	}
	return err
}

var errUntoldRollback = errors.New("a large transaction was partly rolled back, and the stream did not say so")
