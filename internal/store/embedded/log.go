package embedded

import (
	"fmt"
	"log/slog"
)

// pebbleLog passes Pebble's messages to our log.
type pebbleLog struct{ log *slog.Logger }

func (pebbleLog) Infof(string, ...any) {}

func (l pebbleLog) Errorf(format string, args ...any) {
	l.log.Error("store: " + fmt.Sprintf(format, args...))
}

// Fatalf must not return. The fuse keeps disk failures from getting here.
func (pebbleLog) Fatalf(format string, args ...any) {
	panic("store: " + fmt.Sprintf(format, args...))
}
