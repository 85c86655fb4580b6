// Package postgres is the store that many sidecars share.
//
// Each namespace has a head row. A commit locks it, reads the log entries that its
// sidecar missed, and writes the next entry, so revisions are in commit order and
// have no gaps, which a sequence could not promise. Nothing outlasts a transaction
// but LISTEN, and that is only a hint: the store works behind a transaction pooler.
package postgres

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

const (
	// maxConnections covers the one writer, the follower and a few readers.
	maxConnections = 6
	connectTimeout = 5 * time.Second
	// relistenAfter spaces attempts to get notifications back. Polling covers the gap.
	relistenAfter = time.Second
	channel       = "rppm"
)

// ErrBadURL does not quote the URL, which may hold a password.
var ErrBadURL = errors.New("not a PostgreSQL connection string: write postgres://USER:PASSWORD@HOST:PORT/DATABASE, with special characters percent-encoded")

// Store implements store.Store.
type Store struct {
	pool      *pgxpool.Pool
	namespace string
	self      string        // tells our own notifications from others'
	lifetime  time.Duration // of a log entry
	readers   chan struct{} // leaves connections for the writer and the follower

	hints     chan struct{}
	stop      context.CancelFunc
	listening sync.WaitGroup
}

// CheckURL reports whether Open could parse url.
func CheckURL(url string) error {
	if _, err := pgxpool.ParseConfig(url); err != nil {
		return ErrBadURL
	}
	return nil
}

// Open connects, and creates or upgrades the tables.
func Open(ctx context.Context, url, namespace string) (*Store, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, ErrBadURL
	}
	config.MaxConns = maxConnections
	connection := config.ConnConfig
	connection.DefaultQueryExecMode = pgx.QueryExecModeExec // a pooler may not keep prepared statements
	connection.RuntimeParams["client_encoding"] = "UTF8"
	if connection.ConnectTimeout == 0 {
		connection.ConnectTimeout = connectTimeout
	}
	// Through a pooler, notifications can arrive on any connection, where they would pile up.
	listener := connection.Copy()
	connection.OnNotification = func(*pgconn.PgConn, *pgconn.Notification) {}

	s := &Store{namespace: namespace, self: rand.Text(), lifetime: logLifetime, readers: make(chan struct{}, maxConnections-2), hints: make(chan struct{}, 1)}
	if s.pool, err = pgxpool.NewWithConfig(context.Background(), config); err != nil {
		return nil, fmt.Errorf("PostgreSQL: %w", err)
	}
	if err := s.migrate(ctx); err != nil {
		s.pool.Close()
		return nil, fmt.Errorf("PostgreSQL: %w", err)
	}
	lifetime, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.listening.Go(func() {
		for lifetime.Err() == nil {
			s.listen(lifetime, listener)
			select {
			case <-time.After(relistenAfter):
			case <-lifetime.Done():
			}
		}
	})
	return s, nil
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

// Hints implements store.Store.
func (s *Store) Hints() <-chan struct{} { return s.hints }

// Close implements store.Store.
func (s *Store) Close() error {
	s.stop()
	s.listening.Wait()
	s.pool.Close()
	return nil
}
