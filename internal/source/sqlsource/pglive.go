package sqlsource

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"

	"github.com/rppm/rppm/internal/source/ledger"
)

// maxSlotWait is how long a new slot may wait for the application's open transactions. It holds up none of them.
const maxSlotWait = 2 * time.Second

var (
	errNoSlot   = errors.New("the server has no replication slot to spare")
	errSlotBusy = errors.New("a slot cannot be made until a long transaction of the application's ends")
	errSlotFree = errors.New("a slot may be free now")
)

// A live is one session of following PostgreSQL, on two connections.
type live struct {
	*Source
	tables []*liveTable
	shape  string // what shapeSQL gave before the tables were inspected

	mu      sync.Mutex // guards control once the stream runs
	control *postgres

	// applied is the position in the log up to which the graph holds every commit.
	applied atomic.Uint64
	moved   chan struct{} // gets a value when applied does
}

func (s *Source) follow(ctx context.Context) error {
	control, err := connectPostgres(ctx, s.Plan.URL, false)
	if err != nil {
		return err
	}
	defer control.close()
	l := &live{Source: s, control: control, moved: make(chan struct{}, 1)}
	if err := l.prepare(ctx); err != nil {
		return err
	}
	err = l.copyAndStream(ctx)
	if errors.Is(err, errNoSlot) || errors.Is(err, errSlotBusy) {
		return l.doWithoutSlot(ctx, err)
	}
	return err
}

// controlSettings keep our one kind of commit from waiting for a standby.
var controlSettings = slices.Concat(postgresSettings, []string{"synchronous_commit = local", "jit = off"})

// prepare inspects twice. The first time tells what the shape must cover, and the second is known not to be older than the shape.
func (l *live) prepare(ctx context.Context) (err error) {
	if err := l.control.exec(ctx, setAll("SET", controlSettings...)); err != nil {
		return err
	}
	if l.tables, err = l.control.inspect(ctx, l.Plan); err != nil {
		return err
	}
	// This connection is idle during the copy. Older servers, which inspect has refused, lack the setting.
	if err := l.control.exec(ctx, "SET idle_session_timeout = 0"); err != nil {
		return err
	}
	statement := l.control.shapeStatement(l.Plan, l.tables)
	if err := l.prepareQuestions(ctx, statement); err != nil {
		return err
	}
	answer, err := l.ask(ctx, askShape)
	if err != nil {
		return err
	}
	if l.shape = answer[0]; l.copiedShape != "" && l.copiedShape != l.shape {
		l.outdate(errReshaped) // it happened while there was no connection
	}
	if l.tables, err = l.control.inspect(ctx, l.Plan); err == nil && l.control.shapeStatement(l.Plan, l.tables) != statement {
		err = errReshaped
	}
	return err
}

func (l *live) copyAndStream(ctx context.Context) error {
	if free, err := l.control.freeSlots(ctx); err != nil {
		return err
	} else if free <= 0 {
		return errNoSlot
	}
	pg, err := connectPostgres(ctx, l.Plan.URL, true)
	if postgresCode(err) == codeNoConnection {
		return errNoSlot
	} else if err != nil {
		return err
	}
	defer pg.close()

	l.begin()
	slot := "rppm_" + strings.ToLower(rand.Text())
	start, err := l.makeSlot(ctx, pg, slot)
	if err != nil {
		return err
	}
	if err := l.copy(ctx, pg); err != nil {
		return err
	}
	l.copiedShape = l.shape
	l.applied.Store(uint64(start))
	l.confirm()

	// START_REPLICATION knows only plain literals.
	publication := "'" + strings.ReplaceAll(pgName(l.Plan.Publication), "'", "''") + "'"
	starting, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	options := pglogrepl.StartReplicationOptions{PluginArgs: []string{"proto_version '1'", "publication_names " + publication}}
	if err := pglogrepl.StartReplication(starting, pg.conn, slot, start, options); err != nil {
		return err
	}
	l.log.Info("following the source live", "slot", slot)
	l.streaming.Store(true)
	defer l.streaming.Store(false)
	return l.stream(ctx, pg)
}

// makeSlot leaves a transaction open whose snapshot is exactly what precedes the stream.
// The slot is temporary: it goes with the connection, so it can never fill the server's disk later.
func (l *live) makeSlot(ctx context.Context, pg *postgres, name string) (pglogrepl.LSN, error) {
	settings := slices.Concat(postgresSettings, []string{
		fmt.Sprint("wal_sender_timeout = ", streamTimeout.Milliseconds()), fmt.Sprint("idle_session_timeout = ", maxBehind.Milliseconds()),
	})
	if err := pg.exec(ctx, setAll("SET", settings...)); err != nil {
		return 0, err
	}
	wait := min(maxSlotWait, l.Plan.MaxStaleness/4)
	if err := pg.exec(ctx, fmt.Sprint("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL lock_timeout = ", wait.Milliseconds())); err != nil {
		return 0, err
	}
	slot, err := pg.row(ctx, "CREATE_REPLICATION_SLOT "+name+" TEMPORARY LOGICAL pgoutput USE_SNAPSHOT")
	switch {
	case postgresCode(err) == codeNoSlots:
		return 0, errNoSlot
	case postgresCode(err) == codeLockTimeout:
		return 0, errSlotBusy
	case err != nil:
		return 0, err
	}
	// Sidecars that start together all saw the same free slots.
	if free, err := l.control.freeSlots(ctx); err != nil {
		return 0, err
	} else if free < 0 {
		return 0, errNoSlot
	}
	if _, err := l.control.row(ctx, "SELECT 1 FROM pg_catalog.pg_replication_slots WHERE slot_name = "+pgText(name)); err != nil {
		return 0, fmt.Errorf("the URL may have led to two different servers: %w", err)
	}
	if err := pg.exec(ctx, "SET LOCAL lock_timeout = "+lockPatience); err != nil {
		return 0, err
	}
	return pglogrepl.ParseLSN(slot[1])
}

func (l *live) copy(ctx context.Context, pg *postgres) error {
	var statements []string
	var layouts []ledger.Layout
	for _, t := range l.tables {
		statements, layouts = append(statements, pgName.selectFrom(t.Table, t.columnNames())), append(layouts, t.layout)
	}
	r, err := l.gather(ctx, func(ctx context.Context, r *reading) error {
		return pg.copyTables(ctx, l.Plan.Tables, statements, layouts, r)
	})
	if err == nil {
		err = pg.exec(ctx, "COMMIT")
	}
	// A table that was truncated or replaced since the snapshot would have looked empty.
	if err == nil {
		err = l.checkShape(ctx)
	}
	if err != nil {
		return err
	}
	return l.load(ctx, r)
}

// doWithoutSlot keeps a live source's promises by reading at intervals, and whenever a request waits.
// It reads only if something has been committed, and returns when a slot is worth another try.
func (l *live) doWithoutSlot(ctx context.Context, reason error) error {
	l.log.Warn("reading the source at intervals until it can be followed live; denials wait for a reading", "reason", reason)
	var read, oldest string // the snapshot before the last reading, and the transaction that kept us from a slot
	return l.poll(ctx, func(ctx context.Context, due bool) error {
		answer, err := l.ask(ctx, askPosition)
		if err != nil {
			return err
		}
		snapshot := answer[0]
		xmin, _, _ := strings.Cut(snapshot, ":")
		if read == "" && errors.Is(reason, errSlotBusy) {
			oldest = xmin
		}
		if due && xmin != oldest {
			if free, err := l.control.freeSlots(ctx); err != nil {
				return err
			} else if free > 0 {
				return errSlotFree
			}
		}
		if snapshot == read {
			return nil
		}
		read = snapshot
		return l.readAll(ctx, l.control)
	})
}
