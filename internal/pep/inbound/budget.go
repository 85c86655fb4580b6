package inbound

import (
	"errors"
	"fmt"
	"io"
	"sync/atomic"
)

const (
	// BudgetBytes is the most that all buffered bodies may take together. That is room to filter
	// three of the longest answers at once, or some thousands of ordinary ones.
	BudgetBytes = 128 << 20
	// A claim of more than smallBytes leaves reserveBytes free, so that long lists cannot shut out every other request.
	smallBytes   = 256 << 10
	reserveBytes = 16 << 20
	// firstBufferBytes is where a buffer starts. It grows as bytes come, so a declared length alone takes no room.
	firstBufferBytes = 2 << 10
)

var (
	// ErrNoRoom means that the budget is spent. It is not the client's fault.
	ErrNoRoom = fmt.Errorf("the bodies in memory have used up their %d MiB", BudgetBytes>>20)
	// ErrTooLong means that a body is longer than its own limit.
	ErrTooLong = errors.New("the body is too long")
)

// A Budget counts the bytes of the bodies that are in memory. It is safe for concurrent use.
type Budget struct{ used atomic.Int64 }

// Used returns the bytes that are claimed now.
func (b *Budget) Used() int64 { return b.used.Load() }

// NewClaim returns an empty claim, which its owner must release.
func (b *Budget) NewClaim() Claim { return Claim{budget: b} }

// A Claim is one body's share of a Budget. The zero Claim belongs to none, and always has room.
type Claim struct {
	budget  *Budget
	bytes   int
	refused bool
}

// Grow claims more bytes, or returns ErrNoRoom. It never waits.
func (c *Claim) Grow(bytes int) error {
	if c.budget == nil || bytes == 0 {
		return nil
	}
	limit := int64(BudgetBytes)
	if c.bytes+bytes > smallBytes {
		limit -= reserveBytes
	}
	for {
		used := c.budget.used.Load()
		if used+int64(bytes) > limit {
			c.refused = true
			return ErrNoRoom
		}
		if c.budget.used.CompareAndSwap(used, used+int64(bytes)) {
			c.bytes += bytes
			return nil
		}
	}
}

// Refused reports whether Grow has ever failed.
func (c *Claim) Refused() bool { return c.refused }

// ShrinkTo gives back all but some bytes.
func (c *Claim) ShrinkTo(bytes int) {
	if c.bytes > bytes {
		c.budget.used.Add(int64(bytes - c.bytes))
		c.bytes = bytes
	}
}

// Release gives back everything. It may be called again.
func (c *Claim) Release() { c.ShrinkTo(0) }

// ReadAll reads a body of at most limit bytes, and claims the memory before it takes it.
// With an error it returns what it has read, so that the caller can still pass the body on.
func (c *Claim) ReadAll(body io.Reader, limit int) ([]byte, error) {
	var data []byte
	for {
		if len(data) == cap(data) {
			size := min(max(2*cap(data), firstBufferBytes), limit+1)
			if size == limit {
				size++ // it takes one more byte to tell that a body is too long
			}
			if err := c.Grow(size - cap(data)); err != nil {
				return data, err
			}
			data = append(make([]byte, 0, size), data...)
		}
		n, err := body.Read(data[len(data):cap(data)])
		data = data[:len(data)+n]
		switch {
		case len(data) > limit:
			return data, fmt.Errorf("%w: the limit is %d bytes", ErrTooLong, limit)
		case err == io.EOF:
			return data, nil
		case err != nil:
			return data, err
		}
	}
}
