package observe

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync"
	"time"

	"github.com/prometheus/client_golang/prometheus"
)

const (
	// maxBuffered is some twenty thousand lines. Past it they are dropped, and counted.
	maxBuffered = 8 << 20
	// gatherFor lets the lines of a busy moment share one write.
	gatherFor = 20 * time.Millisecond
)

type decisionLog struct {
	dropped prometheus.Counter
	log     *slog.Logger

	mu       sync.Mutex // guards buffered
	buffered []byte

	pending, closing, closed chan struct{}

	// The rest belongs to the writing goroutine.
	out     io.Writer
	path    string
	file    *os.File
	failing bool
}

func openDecisionLog(path string, stdout io.Writer, dropped prometheus.Counter, log *slog.Logger) (*decisionLog, error) {
	l := &decisionLog{
		dropped: dropped, log: log, out: stdout, path: path,
		pending: make(chan struct{}, 1), closing: make(chan struct{}), closed: make(chan struct{}),
	}
	if err := l.followRotation(); err != nil {
		return nil, fmt.Errorf("decision_log.file: %w", err)
	}
	go l.run()
	return l, nil
}

func (l *decisionLog) record(e *Event, took time.Duration) {
	var room [512]byte
	line := appendLine(room[:0], e, took)
	l.mu.Lock()
	before := len(l.buffered)
	if before < maxBuffered {
		l.buffered = append(l.buffered, line...)
	}
	l.mu.Unlock()
	if before >= maxBuffered {
		l.dropped.Inc()
	} else if before == 0 {
		select {
		case l.pending <- struct{}{}:
		default:
		}
	}
}

func (l *decisionLog) run() {
	defer close(l.closed)
	var spare []byte
	for open := true; open; {
		select {
		case <-l.pending:
			time.Sleep(gatherFor)
		case <-l.closing:
			open = false
		}
		l.mu.Lock()
		l.buffered, spare = spare[:0], l.buffered
		l.mu.Unlock()
		if len(spare) > 0 {
			l.write(spare)
		}
	}
	if l.file != nil {
		_ = l.file.Close() // every write has been checked
	}
}

func (l *decisionLog) write(lines []byte) {
	written, err := 0, l.followRotation()
	if err == nil {
		written, err = l.out.Write(lines)
	}
	if err != nil {
		l.dropped.Add(float64(bytes.Count(lines[written:], []byte("\n"))))
		if !l.failing {
			l.log.Error("cannot write the decision log", "error", err)
		}
	}
	l.failing = err != nil
}

// followRotation opens the file again if it has been renamed or removed, so rotating it needs no signal.
func (l *decisionLog) followRotation() error {
	if l.path == "" {
		return nil
	}
	if l.file != nil {
		named, namedErr := os.Stat(l.path)
		if held, err := l.file.Stat(); namedErr == nil && err == nil && os.SameFile(named, held) {
			return nil
		}
	}
	file, err := os.OpenFile(l.path, os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o640)
	if err != nil {
		return err
	}
	if l.file != nil {
		_ = l.file.Close() // every write has been checked
	}
	l.file, l.out = file, file
	return nil
}

func (l *decisionLog) close(ctx context.Context) error {
	close(l.closing)
	select {
	case <-l.closed:
		return nil
	case <-ctx.Done():
		return fmt.Errorf("the decision log's reader did not take its last lines: %w", ctx.Err())
	}
}
