// Package server wires a configuration to a store, an engine and the listeners, and runs them.
package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"google.golang.org/grpc/health"

	"github.com/rppm/rppm/config"
	"github.com/rppm/rppm/internal/front"
	"github.com/rppm/rppm/internal/observe"
	"github.com/rppm/rppm/internal/pep"
	"github.com/rppm/rppm/internal/settings"
	"github.com/rppm/rppm/internal/store"
	"github.com/rppm/rppm/internal/store/embedded"
	"github.com/rppm/rppm/internal/store/postgres"
	"github.com/rppm/rppm/pdp"
	"github.com/rppm/rppm/pip"
)

// lastWords is how long the decision log and the spans get at the very end.
const lastWords = 2 * time.Second

// Options connect a server to its process.
type Options struct {
	Stdout  io.Writer
	Log     *slog.Logger
	Version string
	// Stop delivers SIGTERM or SIGINT, and Reload SIGHUP.
	Stop, Reload <-chan os.Signal
}

type server struct {
	Options
	started *settings.File // what the listeners, the store and the cache were set up with
	parts   atomic.Pointer[front.Parts]

	graph           *pip.Graph
	sources         atomic.Pointer[[]*runningSource]
	enforcer        *pep.Enforcer
	metrics         *metrics
	health          *health.Server
	diary           diary
	stopping        atomic.Bool
	orphanedActions atomic.Int64
	emptied         emptiedLabels
	keysDue         chan struct{}
}

// OpenGraph opens the configured store and loads it. files may be nil.
func OpenGraph(ctx context.Context, s *settings.File, files *pip.Files, log *slog.Logger) (*pip.Graph, error) {
	options := pip.Options{
		Files: files, Logger: log, MaxStaleness: s.Store.MaxStaleness,
		SyncAlways: s.History.Sync == settings.SyncAlways, Retention: s.History.Retention, ChangeRetention: s.Changes.Retention,
	}
	var err error
	opening := store.Options{MustExist: s.Store.Create != nil && !*s.Store.Create, Log: log}
	if s.Store.Postgres != "" {
		options.Store, err = postgres.Open(ctx, s.Store.Postgres, s.Store.Namespace, opening)
	} else {
		options.Store, err = embedded.Open(s.Store.Path, opening)
	}
	if err != nil {
		return nil, err
	}
	return pip.Open(ctx, s.Model, options)
}

// Run serves until it is told to stop, or a listener fails.
func Run(ctx context.Context, cfg *config.Config, options Options) error {
	return newServer(cfg, options).run(ctx, cfg)
}

func newServer(cfg *config.Config, options Options) *server {
	s := &server{Options: options, started: cfg.Parts().Settings, health: health.NewServer(), keysDue: make(chan struct{}, 1)}
	s.parts.Store(cfg.Parts())
	s.diary.start(cfg)
	return s
}

func (s *server) run(ctx context.Context, cfg *config.Config) (err error) {
	s.graph, err = OpenGraph(ctx, s.started, cfg.Files, s.Log)
	if errors.Is(err, store.ErrAbsent) {
		return fmt.Errorf("%w, and store.create is false; mend the store's settings, or import a backup", err)
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, s.graph.Close()) }()
	s.startSources(cfg.Parts())
	defer func() { closeSources(s.runningSources(), nil) }()
	cfg.Files = nil // or the first rows would stay in memory beside those that replace them
	engine, err := pdp.New(ctx, s.graph, cfg.Policy, cfg.Cache)
	if err != nil {
		return err
	}
	defer engine.Close()
	observer, err := observe.New(ctx, s.started, s.Stdout, s.Log)
	if err != nil {
		return err
	}
	defer func() {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), lastWords)
		defer cancel()
		if err := observer.Close(ctx); err != nil {
			s.Log.Warn("some reports were not delivered", "error", err)
		}
	}()
	s.enforcer = pep.NewEnforcer(engine, s.graph.System(), cfg.Parts().State, observer, s.Log)
	s.metrics = s.newMetrics()
	observer.Registry.MustRegister(sourceMetrics(s.runningSources))
	s.reportReleases()
	s.announce(ctx, cfg, nil)
	return s.serve(ctx, cfg)
}

func (s *server) serve(ctx context.Context, cfg *config.Config) error {
	listeners, err := s.listen()
	if err != nil {
		return err
	}
	background, cancel := context.WithCancel(ctx)
	var workers sync.WaitGroup
	defer workers.Wait()
	defer cancel()
	workers.Go(func() { s.refreshKeys(background) })
	workers.Go(func() { s.reportHealth(background) })
	workers.Go(func() {
		cfg.Watch(background, s.Reload, func(next *config.Config, err error) error {
			return s.diary.noteReload(next, s.reload(background, next, err))
		})
	})
	failures := make(chan error, len(listeners))
	for _, l := range listeners {
		go func() { failures <- l.serve() }()
	}
	workers.Go(func() { s.announceReady(background) })

	var signal os.Signal
	select {
	case err = <-failures:
	case <-ctx.Done():
	case signal = <-s.Stop:
	}
	s.drain(ctx, listeners, signal)
	return err
}

// drain goes on answering for a while after SIGTERM, as a proxy learns of it only later. Ctrl-C does not wait.
func (s *server) drain(ctx context.Context, listeners []listener, signal os.Signal) {
	s.stopping.Store(true)
	s.health.Shutdown()
	timing := s.parts.Load().Settings.Shutdown
	s.Log.Info("stopping")
	if signal == syscall.SIGTERM {
		select {
		case <-time.After(timing.Delay):
		case <-s.Stop:
		}
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), timing.Timeout)
	defer cancel()
	var draining sync.WaitGroup
	for _, l := range listeners {
		draining.Go(func() { l.shutDown(ctx) })
	}
	draining.Wait()
}

// refreshKeys keeps fetches out of the way of requests, and drops keys that an issuer has withdrawn.
func (s *server) refreshKeys(ctx context.Context) {
	const interval = 30 * time.Second
	for {
		if err := s.enforcer.State().Subjects.RefreshKeys(ctx, interval); err != nil && ctx.Err() == nil {
			s.Log.Warn("cannot refresh the token keys; any old ones stay in use", "error", err)
		}
		select {
		case <-time.After(interval):
		case <-s.keysDue:
		case <-ctx.Done():
			return
		}
	}
}
