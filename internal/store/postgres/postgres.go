// Package postgres is the store that many sidecars share.
//
// Each namespace has a head row. A commit locks it, checks that the log entries which its
// sidecar missed touched nothing that it read, and writes the next entry. So revisions are
// in commit order and have no gaps, which a sequence could not promise. All that is one
// message to the server, and so no sidecar can stall while it holds the lock. Nothing outlasts
// a message but LISTEN, and that is only a hint: the store works behind a transaction pooler.
package postgres

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/text/pgurl"
)

const (
	// busyConnections are for the one commit, the audit and the follower.
	busyConnections = 3
	maxReaders      = 3
	connectTimeout  = 5 * time.Second
	// idleTimeout gives back the connections that only a burst needed.
	idleTimeout = 30 * time.Second
	// relistenAfter spaces attempts to get notifications back. Polling covers the gap.
	relistenAfter = time.Second
	channel       = "rppm"
)

// ErrBadURL does not quote the URL, which may hold a password.
var ErrBadURL = errors.New("not a PostgreSQL connection string: write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with special characters percent-encoded")

// Store implements store.Shared.
type Store struct {
	pool      *pgxpool.Pool
	log       *slog.Logger
	namespace string
	self      string        // tells our own notifications from others'
	readers   chan struct{} // leaves connections for the busy ones

	// durable is the last position known to be on every synchronous standby.
	durable atomic.Pointer[store.Position]

	hints   chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// CheckURL reports whether Open could parse url.
func CheckURL(url string) error {
	_, err := parseURL(url)
	return err
}

func parseURL(url string) (*pgxpool.Config, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, cmp.Or(pgurl.Explain(err), ErrBadURL)
	}
	// A password ends at its first bare @, and errors would quote the rest of it as the host.
	if strings.Contains(url, "://") && strings.LastIndexByte(config.ConnConfig.Host, '@') > 0 {
		return nil, ErrBadURL
	}
	return config, pgurl.Adapt(&config.ConnConfig.Config)
}

// Open connects, and creates or upgrades the tables.
func Open(ctx context.Context, url, namespace string, options store.Options) (*Store, error) {
	config, err := parseURL(url)
	if err != nil {
		return nil, err
	}
	config.MaxConns, config.MaxConnIdleTime, config.BeforeConnect = busyConnections+maxReaders, idleTimeout, neverCancel
	connection := config.ConnConfig
	connection.DefaultQueryExecMode = pgx.QueryExecModeExec // a pooler may not keep prepared statements
	connection.RuntimeParams["client_encoding"] = "UTF8"
	connection.ConnectTimeout = cmp.Or(connection.ConnectTimeout, connectTimeout)
	connection.ValidateConnect, connection.OnNotice = pgconn.ValidateConnectTargetSessionAttrsPrimary, noteBrokenWait
	// Through a pooler, notifications can arrive on any connection, where they would pile up.
	listener := connection.Copy()
	connection.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}

	s := &Store{log: options.Log, namespace: namespace, self: rand.Text(), readers: make(chan struct{}, maxReaders), hints: make(chan struct{}, 1)}
	s.durable.Store(&store.Position{})
	if s.pool, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		return nil, fmt.Errorf("PostgreSQL: %w", err)
	}
	if err := s.prepare(ctx, options.MustExist); err != nil {
		s.closePool()
		return nil, fmt.Errorf("PostgreSQL: %w", err)
	}
	lifetime, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.workers.Go(func() { repeat(lifetime, relistenAfter, func() { s.listen(lifetime, listener) }) })
	s.workers.Go(func() { repeat(lifetime, compactInterval, func() { s.compact(lifetime) }) })
	return s, nil
}

func repeat(ctx context.Context, pause time.Duration, do func()) {
	for ctx.Err() == nil {
		do()
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
	}
}

// listen returns when its connection fails. That is no error: the follower polls, and reports its own.
func (s *Store) listen(ctx context.Context, config *pgx.ConnConfig) {
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return
	}
	defer conn.Close(ctx)
	if _, err := conn.Exec(ctx, "LISTEN "+channel); err != nil {
		return
	}
	for {
		notification, err := conn.WaitForNotification(ctx)
		if err != nil {
			return
		}
		if payload := notification.Payload; len(payload) > len(s.self) && payload[len(s.self):] == s.namespace && payload[:len(s.self)] != s.self {
			select {
			case s.hints <- struct{}{}:
			default:
			}
		}
	}
}

// Hints implements store.Shared.
func (s *Store) Hints() <-chan struct{} { return s.hints }

// Close implements store.Store.
func (s *Store) Close() error {
	s.stop()
	s.workers.Wait()
	s.closePool()
	return nil
}

// closePool does not wait for a connection whose server has stopped answering.
func (s *Store) closePool() {
	closed := make(chan struct{})
	go func() {
		defer close(closed)
		s.pool.Close()
	}()
	select {
	case <-closed:
	case <-time.After(time.Second):
	}
}
