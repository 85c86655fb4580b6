package sqlsource

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// maxVisibleWait is how long the stream waits for a commit that it has brought to show in the catalog.
// That takes a moment, or as long as the server waits for a synchronous standby.
const maxVisibleWait = time.Second

// xidBefore compares the ids that the stream gives transactions. They have 32 bits, and wrap around.
func xidBefore(a, b uint32) bool { return int32(a-b) < 0 }

// widen returns the 64-bit id of a recent transaction, and whether it had ended at the snapshot.
func (s serverState) widen(xid uint32) (wide string, ended bool) {
	// A snapshot is the oldest open id, the first id after all that have ended, and the open ids between them.
	_, rest, _ := strings.Cut(s.snapshot, ":")
	nextText, open, _ := strings.Cut(rest, ":")
	next, _ := strconv.ParseInt(nextText, 10, 64)
	wide = fmt.Sprint(next + int64(int32(xid-uint32(next))))
	return wide, xidBefore(xid, uint32(next)) && !slices.Contains(strings.Split(open, ","), wide)
}

// awaitVisible reports whether the control connection has come to see a transaction's commit.
func (l *liveSession) awaitVisible(ctx context.Context, xid uint32) (bool, error) {
	deadline := time.Now().Add(maxVisibleWait)
	for pause := time.Millisecond; ; pause *= 2 {
		server, err := l.readServerState(ctx)
		if err != nil {
			return false, err
		}
		if _, ended := server.widen(xid); ended || time.Now().After(deadline) {
			return ended, nil
		}
		time.Sleep(min(pause, maxVisibleWait/10))
	}
}

func (l *liveSession) anyAborted(ctx context.Context, xids []uint32) (bool, error) {
	server, err := l.readServerState(ctx)
	if err != nil {
		return false, err
	}
	wide := make([]string, len(xids))
	for i, xid := range xids {
		wide[i], _ = server.widen(xid)
	}
	l.controlMu.Lock()
	defer l.controlMu.Unlock()
	const abortedSQL = "SELECT EXISTS (SELECT FROM unnest('{%s}'::xid8[]) AS id WHERE pg_xact_status(id) = 'aborted')"
	row, err := l.control.row(ctx, fmt.Sprintf(abortedSQL, strings.Join(wide, ",")))
	return err == nil && row[0] != "f", err
}
