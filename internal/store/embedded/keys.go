package embedded

import (
	"encoding/binary"
	"errors"
	"fmt"
	"strings"

	"github.com/cockroachdb/pebble/v2"

	"github.com/rppm/rppm/internal/store"
)

// A key's first byte says what it is. No name or id holds a zero byte, so keys
// sort as edges do. Numbers are 64-bit and big-endian.
const (
	countTable        = 'c' // label -> how many history edges have it
	historyTable      = 'h' // label 0 from 0 to -> microseconds since 1970
	changeIDTable     = 'i' // id -> (nothing)
	noteTable         = 'n' // kind 0 key -> the note's value
	positionTable     = 'p' // "revision" or "token" -> that number
	relationshipTable = 'r' // label 0 from 0 to -> (nothing), or its terms as JSON
	trailTable        = 't' // revision, index -> a change as JSON
)

const separator = "\x00"

func key(table byte, parts ...string) []byte {
	return append([]byte{table}, strings.Join(parts, separator)...)
}

func edgeKey(table byte, e store.Relationship) []byte {
	k := make([]byte, 0, 3+len(e.Label)+len(e.From)+len(e.To))
	k = append(append(k, table), e.Label...)
	k = append(append(k, separator...), e.From...)
	return append(append(k, separator...), e.To...)
}

func edgeOf(key []byte) (store.Relationship, error) {
	label, rest, _ := strings.Cut(string(key[1:]), separator)
	from, to, whole := strings.Cut(rest, separator)
	if !whole {
		return store.Relationship{}, fmt.Errorf("malformed key %q", key)
	}
	return store.Relationship{From: from, Label: label, To: to}, nil
}

func number(n int64) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func numberOf(value []byte) (int64, error) {
	if len(value) != 8 {
		return 0, fmt.Errorf("malformed number %x", value)
	}
	return int64(binary.BigEndian.Uint64(value)), nil
}

// readNumber returns zero for a key that is absent.
func readNumber(r pebble.Reader, key []byte) (int64, error) {
	value, closer, err := r.Get(key)
	if errors.Is(err, pebble.ErrNotFound) {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	defer closer.Close()
	return numberOf(value)
}

var (
	revisionKey = key(positionTable, "revision")
	tokenKey    = key(positionTable, "token")
)

func readPosition(r pebble.Reader) (store.Position, error) {
	revision, revisionErr := readNumber(r, revisionKey)
	token, tokenErr := readNumber(r, tokenKey)
	return store.Position{Revision: uint64(revision), Token: uint64(token)}, errors.Join(revisionErr, tokenErr)
}
