package sqlsource

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pglogrepl"

	"github.com/rppm/rppm/internal/source/ledger"
)

// maxSlotWait is how long a new slot may wait for the application's open transactions. It delays none of them.
const maxSlotWait = 2 * time.Second

var (
	errNoSlot   = errors.New("the server has no replication slot to spare")
	errSlotBusy = errors.New("a slot cannot be made until a long transaction of the application's ends")
	errSlotFree = errors.New("a slot may be free now")
)

// A liveSession follows PostgreSQL on two connections. The replication connection brings the copy, and then
// the stream of changes. The control connection asks how far the server has come, and whether its catalog has changed.
type liveSession struct {
	*Source
	slot   string
	tables []*liveTable
	shapeWatch

	// controlMu guards control while the stream runs, when several goroutines use it. Until then only the session's own does.
	controlMu  sync.Mutex
	control    *postgres
	statements map[string]string // see prepareStatements

	applied  atomic.Uint64 // see appliedUpTo
	advanced chan struct{} // gets a value when applied has grown
}

func (s *Source) newLiveSession(control *postgres) *liveSession {
	return &liveSession{
		Source: s, slot: slotPrefix + strings.ToLower(rand.Text()), control: control, advanced: make(chan struct{}, 1),
		shapeWatch: shapeWatch{passedOver: map[uint32]bool{}, doubtfulUpTo: map[uint32]uint32{}},
	}
}

// followLive runs one session. It returns only with an error.
func (s *Source) followLive(ctx context.Context) error {
	control, err := connectPostgres(ctx, s.Plan.URL, false)
	if err != nil {
		return err
	}
	defer control.close()
	l := s.newLiveSession(control)
	if err := l.prepare(ctx); err != nil {
		return err
	}
	err = l.copyAndStream(ctx)
	if errors.Is(err, errNoSlot) || errors.Is(err, errSlotBusy) {
		return l.pollWithoutSlot(ctx, err)
	}
	return err
}

// prepare checks the database's set-up, and sets l.shape and l.tables.
//
// The tables must be inspected after the shape is read, or a change between the two would never be noticed.
// But it takes an inspection to know what the shape must cover. So they are inspected twice.
func (l *liveSession) prepare(ctx context.Context) error {
	tables, err := l.control.inspect(ctx, l.Plan)
	if err != nil {
		return err
	}
	queries, err := l.control.catalogQueries(ctx, l.Plan, tables)
	if err != nil {
		return err
	}
	if err := l.prepareStatements(ctx, queries); err != nil {
		return err
	}

	l.shape, err = l.readShape(ctx)
	if err != nil {
		return err
	}
	l.firstShape = l.shape
	if l.streamedShape != nil && !l.streamedShape.equals(l.shape) {
		l.MarkOutdated(errReshaped) // the catalog changed while there was no connection
	}

	l.tables, err = l.control.inspect(ctx, l.Plan)
	if err != nil {
		return err
	}
	needed, err := l.control.catalogQueries(ctx, l.Plan, l.tables)
	if err != nil {
		return err
	}
	if needed != queries {
		return errReshaped // the shape does not cover the tables as they are now
	}
	return nil
}

// copyAndStream takes a copy through a new slot, and then applies the slot's stream. It returns only with an error.
func (l *liveSession) copyAndStream(ctx context.Context) error {
	if err := l.needFreeSlots(ctx, 1); err != nil {
		return err
	}
	replication, err := connectPostgres(ctx, l.Plan.URL, true)
	if postgresCode(err) == codeNoConnection {
		return errNoSlot
	}
	if err != nil {
		return err
	}
	defer replication.close()

	// The copy is the session's first round. Its snapshot is taken after this, so it has every earlier commit.
	l.BeginRound()
	start, err := l.makeSlot(ctx, replication, l.slot)
	if err != nil {
		return err
	}
	if err := l.copy(ctx, replication); err != nil {
		return err
	}
	defer func() { l.streamedShape = l.shape }()
	l.advance(start)
	l.ConfirmRound()

	if err := l.startReplication(ctx, replication, l.slot, start); err != nil {
		return err
	}
	l.log.Info("following the source live", "slot", l.slot)
	l.streaming.Store(true)
	defer l.streaming.Store(false)
	return l.stream(ctx, replication)
}

// makeSlot returns the position at which the slot's stream starts. It leaves a transaction open, whose snapshot
// has exactly the commits before that position.
//
// The slot is temporary: it goes with the connection, so it can never fill the server's disk later.
func (l *liveSession) makeSlot(ctx context.Context, replication *postgres, name string) (pglogrepl.LSN, error) {
	settings := []string{
		fmt.Sprint("wal_sender_timeout = ", streamTimeout.Milliseconds()),
		fmt.Sprint("idle_session_timeout = ", maxBehind.Milliseconds()),
	}
	if err := replication.exec(ctx, setAll("SET", settings...)); err != nil {
		return 0, err
	}
	wait := min(maxSlotWait, l.Plan.MaxStaleness/4)
	begin := fmt.Sprint("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL lock_timeout = ", wait.Milliseconds())
	if err := replication.exec(ctx, begin); err != nil {
		return 0, err
	}
	slot, err := replication.row(ctx, "CREATE_REPLICATION_SLOT "+name+" TEMPORARY LOGICAL pgoutput USE_SNAPSHOT")
	switch {
	case postgresCode(err) == codeNoSlots:
		return 0, errNoSlot
	case postgresCode(err) == codeLockTimeout:
		return 0, errSlotBusy
	case err != nil:
		return 0, err
	}

	// Sidecars that start together all saw the same free slots, so between them they may have taken too many.
	if err := l.needFreeSlots(ctx, 0); err != nil {
		return 0, err
	}
	// Rounds compare a position from one connection with the stream of the other. That means nothing across two servers.
	if _, err := l.control.row(ctx, "SELECT 1 FROM pg_catalog.pg_replication_slots WHERE slot_name = "+pgText(name)); err != nil {
		return 0, fmt.Errorf("the URL may have led to two different servers: %w", err)
	}
	if err := replication.exec(ctx, "SET LOCAL lock_timeout = "+lockPatience); err != nil {
		return 0, err
	}
	const consistentPoint = 1 // the column of CREATE_REPLICATION_SLOT's answer
	return pglogrepl.ParseLSN(slot[consistentPoint])
}

// copy reads the tables in the transaction that makeSlot left open, and puts them in force.
func (l *liveSession) copy(ctx context.Context, replication *postgres) error {
	var statements []string
	var layouts []ledger.Layout
	for _, t := range l.tables {
		statements = append(statements, pgName.selectFrom(t.Table, t.columnNames()))
		layouts = append(layouts, t.layout)
	}
	r, err := l.gather(ctx, func(ctx context.Context, r *reading) error {
		return replication.copyTables(ctx, l.Plan.Tables, statements, layouts, r)
	})
	if err != nil {
		return err
	}
	if err := replication.exec(ctx, "COMMIT"); err != nil {
		return err
	}
	if err := l.checkShape(ctx); err != nil {
		return err
	}
	// A change that the stream could have got over can still spoil a copy. A table that was rewritten since the snapshot looks empty.
	if !l.shape.equals(l.firstShape) {
		return errReshaped
	}
	return l.putInForce(ctx, r)
}

func (l *liveSession) startReplication(ctx context.Context, replication *postgres, slot string, start pglogrepl.LSN) error {
	ctx, cancel := context.WithTimeout(ctx, questionTimeout)
	defer cancel()
	// START_REPLICATION knows only plain literals.
	publication := "'" + strings.ReplaceAll(pgName(l.Plan.Publication), "'", "''") + "'"
	options := pglogrepl.StartReplicationOptions{
		PluginArgs: []string{"proto_version '2'", "streaming 'on'", "publication_names " + publication},
	}
	return pglogrepl.StartReplication(ctx, replication.conn, slot, start, options)
}

// pollWithoutSlot keeps a live source's promises by reading at intervals, and whenever a request waits.
// It reads only if something has been committed. It returns errSlotFree when a slot is worth another try.
func (l *liveSession) pollWithoutSlot(ctx context.Context, reason error) error {
	l.log.Warn("reading the source at intervals until it can be followed live; denials wait for a reading", "reason", reason)
	lastSnapshot := "" // taken just before the last reading
	blocker := ""      // the id of the transaction that kept us from a slot, if one did
	return l.poll(ctx, func(ctx context.Context, due bool) error {
		server, err := l.readServerState(ctx)
		if err != nil {
			return err
		}
		// A snapshot starts with the id of the oldest transaction that is still open.
		oldestOpen, _, _ := strings.Cut(server.snapshot, ":")
		if lastSnapshot == "" && errors.Is(reason, errSlotBusy) {
			blocker = oldestOpen
		}
		if due && oldestOpen != blocker {
			err := l.needFreeSlots(ctx, 1)
			if err == nil {
				return errSlotFree
			}
			if !errors.Is(err, errNoSlot) {
				return err
			}
		}
		if server.snapshot == lastSnapshot {
			return nil // nothing has been committed since the last reading
		}
		lastSnapshot = server.snapshot
		return l.readAll(ctx, l.control)
	})
}
