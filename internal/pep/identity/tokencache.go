package identity

import (
	"crypto/sha256"
	"encoding/json"
	"math"
	"strings"
	"sync"
	"time"
	"unsafe"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/rppm/rppm/pip"
)

// maxVerifiedBytes holds about 10,000 ordinary tokens, which is more callers than one pod sees in a token's lifetime.
const maxVerifiedBytes = 32 << 20

// A verifiedToken spares the signature check for as long as the token and its key set last.
type verifiedToken struct {
	Identity
	source     *tokenSource // the same token in another place is another source's to judge
	keys       keySource
	keysDigest [sha256.Size]byte
	expires    time.Time
	bytes      int
}

// A tokenCache drops the least recently used tokens once they take too much memory, claims included.
type tokenCache struct {
	mu     sync.Mutex // guards the rest
	tokens *simplelru.LRU[string, *verifiedToken]
	bytes  int
	limit  int
}

func newTokenCache() *tokenCache {
	c := &tokenCache{limit: maxVerifiedBytes}
	// This fails only for a size below 1.
	c.tokens, _ = simplelru.NewLRU(math.MaxInt, func(_ string, dropped *verifiedToken) { c.bytes -= dropped.bytes })
	return c
}

func (c *tokenCache) get(token string) *verifiedToken {
	c.mu.Lock()
	defer c.mu.Unlock()
	known, _ := c.tokens.Get(token)
	return known
}

func (c *tokenCache) add(token string, known *verifiedToken) {
	const entryBytes = 384 // the verifiedToken, and its places in the list and the map
	known.bytes = entryBytes + textBytes(token) + textBytes(known.Subject) + valueBytes(known.Claims) +
		cap(known.Relationships)*int(unsafe.Sizeof(pip.Relationship{}))
	for _, r := range known.Relationships {
		known.bytes += textBytes(r.To)
	}
	token = strings.Clone(token) // it is a part of the whole request's text
	c.mu.Lock()
	defer c.mu.Unlock()
	c.tokens.Remove(token)
	c.tokens.Add(token, known)
	for c.bytes += known.bytes; c.bytes > c.limit; {
		c.tokens.RemoveOldest()
	}
}

// textBytes allows for the allocator's rounding.
func textBytes(text string) int { return len(text) + len(text)/8 + 8 }

// valueBytes estimates the memory behind a decoded JSON value, which can be fifty times its text.
func valueBytes(value any) (total int) {
	const (
		headerBytes = 16  // of an interface or a string
		mapBytes    = 336 // the least that a map with an entry takes
		slotBytes   = 80  // a key and a value, in a map that has just grown
	)
	switch v := value.(type) {
	case string:
		return headerBytes + textBytes(v)
	case json.Number:
		return headerBytes + textBytes(string(v))
	case []any:
		total = (2 + cap(v)) * headerBytes
		for _, item := range v {
			total += valueBytes(item)
		}
	case map[string]any:
		total = max(mapBytes, len(v)*slotBytes)
		for key, item := range v {
			total += textBytes(key) + valueBytes(item)
		}
	}
	return total
}
