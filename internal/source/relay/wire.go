package relay

import (
	"bufio"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/rppm/rppm/internal/source/ledger"
)

// Protocol is the value of the Upgrade header. A change to the frames that an older sidecar would misread needs a new one.
const Protocol = "rppm-relay/1"

const (
	// maxFrameBytes holds the names of a source's tables many times over.
	maxFrameBytes = 1 << 20
	// maxBacklogBytes is how far a receiver may be behind, and so the size of the largest change. It is about a million edges.
	maxBacklogBytes = 64 << 20
	// maxCopyBytes holds the edges of a source's 50 million rows, with ids of ordinary length.
	maxCopyBytes = 8 << 30
	// maxTables is the limit of a source that reads a database.
	maxTables = 256

	// aliveEvery is how often a relay speaks when it has nothing to say.
	aliveEvery = time.Second
	// maxRelaySilence is when a receiver gives up on a relay, and tries for another.
	maxRelaySilence = 5 * time.Second
	// maxReceiverSilence is when a relay drops a receiver.
	maxReceiverSilence = 30 * time.Second
)

// A frame is what a relay sends: a kind, the size of its body in four bytes, and the body.
type frameKind byte

const (
	// frameAlive is empty. It is sent while the relay catches up for a copy.
	frameAlive frameKind = 'a'
	// frameRefusal has the reason why there will be no copy, as text.
	frameRefusal frameKind = 'r'
	// frameHello has a hello in JSON, and starts the copy.
	frameHello frameKind = 'h'
	// frameEdges has whole records, which are part of the copy or of a change.
	frameEdges frameKind = 'e'
	// frameEnd ends the copy or a change. It has the number of its records, in eight bytes.
	frameEnd frameKind = 'z'
	// frameStatus has a status in JSON. It comes only between changes.
	frameStatus frameKind = 's'
)

// A receiver sends single bytes. To connect is to ask the first question, which is an askWait.
const (
	// askAge asks how old the relay's last proof is.
	askAge = 'q'
	// askWait asks the same, once the relay has all that was committed when the question came.
	askWait = 'w'
	// stillHere is no question.
	stillHere = 'a'
)

// A hello describes the relay's source.
type hello struct {
	// Tables are the holders' names, without the source's.
	Tables       []string      `json:"tables"`
	AtIntervals  bool          `json:"at_intervals"`
	MaxStaleness time.Duration `json:"max_staleness"`
}

// A status is what the relay knows of its own copy. The texts are empty if nothing is wrong.
type status struct {
	// Age makes this an answer. It is how long before the question came the relay's last proof began, or zero if that was later.
	Age      *time.Duration `json:"age,omitempty"`
	Failure  string         `json:"failure,omitempty"`
	Refusal  string         `json:"refusal,omitempty"`
	Outdated string         `json:"outdated,omitempty"`
	// Figures come about once a second.
	Figures *figures `json:"figures,omitempty"`
}

// figures are only for a receiver's metrics.
type figures struct {
	Streaming bool            `json:"streaming"`
	Tables    []ledger.Counts `json:"tables"`
}

var errMalformed = errors.New("the relay sent something malformed")

func malformed(format string, args ...any) error {
	return fmt.Errorf("%w: %s", errMalformed, fmt.Sprintf(format, args...))
}

func appendFrame(to []byte, kind frameKind, body []byte) []byte {
	to = append(to, byte(kind))
	to = binary.BigEndian.AppendUint32(to, uint32(len(body)))
	return append(to, body...)
}

func jsonFrame(kind frameKind, body any) []byte {
	text, _ := json.Marshal(body) // never fails for text and numbers
	return appendFrame(nil, kind, text)
}

// A frameReader reads what a relay sends.
type frameReader struct {
	from *bufio.Reader
	body []byte
}

// next returns a body that lasts until the next call.
func (r *frameReader) next() (frameKind, []byte, error) {
	var head [5]byte
	if _, err := io.ReadFull(r.from, head[:]); err != nil {
		return 0, nil, fmt.Errorf("reading from the relay: %w", err)
	}
	size := binary.BigEndian.Uint32(head[1:])
	if size > maxFrameBytes {
		return 0, nil, malformed("a frame has %d bytes; the limit is %d", size, maxFrameBytes)
	}
	if cap(r.body) < int(size) {
		r.body = make([]byte, size)
	}
	body := r.body[:size]
	if _, err := io.ReadFull(r.from, body); err != nil {
		return 0, nil, fmt.Errorf("reading from the relay: %w", err)
	}
	return frameKind(head[0]), body, nil
}

// readHello returns what starts the copy, or the relay's reason for sending none.
func (r *frameReader) readHello() (h hello, err error) {
	kind, body := frameAlive, []byte(nil)
	for kind == frameAlive {
		kind, body, err = r.next()
		if err != nil {
			return h, err
		}
	}
	if kind == frameRefusal && len(body) > 0 {
		return h, relayError(string(body))
	}
	if kind != frameHello || json.Unmarshal(body, &h) != nil {
		return h, malformed("it does not start with a description of the source")
	}
	distinct := map[string]bool{}
	for _, name := range h.Tables {
		distinct[name] = true
	}
	if len(distinct) != len(h.Tables) || len(h.Tables) == 0 || len(h.Tables) > maxTables || h.MaxStaleness < minStaleness {
		return h, malformed("its description of the source is out of bounds")
	}
	return h, nil
}

// relayError is a trouble that the relay reports. It is nil for no text.
func relayError(text string) error {
	if text == "" {
		return nil
	}
	return fmt.Errorf("the relay says: %.1000s", text)
}

// errorText is the other way round. It is short enough for any frame.
func errorText(err error) string {
	if err == nil {
		return ""
	}
	return fmt.Sprintf("%.1000s", err)
}
