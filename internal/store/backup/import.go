package backup

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/rppm/rppm/internal/store"
)

const (
	// importStep lines share a commit.
	importStep = 4096
	// maxHeldBytes, compressed, is some fifty million edges.
	maxHeldBytes = 1 << 30
)

// A Checked export is whole, and is held in memory, compressed, so that nothing can cut it short any more.
type Checked struct {
	Counts
	digest string
	zipped bytes.Buffer
}

// Check reads an export, which may be gzipped, to its end.
func Check(r io.Reader) (c *Checked, err error) {
	c = &Checked{}
	zip, _ := gzip.NewWriterLevel(&c.zipped, gzip.BestSpeed) // the level exists
	hash := sha256.New()
	kept := bufio.NewWriterSize(io.MultiWriter(zip, hash), 64<<10) // none of these can fail
	c.Counts, err = scan(r, func(part *store.Batch, line []byte) error {
		*part = store.Batch{}
		_, _ = kept.Write(line)
		_ = kept.WriteByte('\n')
		if c.zipped.Len() > maxHeldBytes {
			return fmt.Errorf("%w: it takes more than %d bytes when compressed", ErrMalformed, maxHeldBytes)
		}
		return nil
	})
	if err = errors.Join(err, kept.Flush(), zip.Close()); err != nil {
		return nil, fmt.Errorf("%w; nothing was imported", err)
	}
	c.digest = hex.EncodeToString(hash.Sum(nil))
	return c, nil
}

// Reader returns the export, gzipped.
func (c *Checked) Reader() *bytes.Reader { return bytes.NewReader(c.zipped.Bytes()) }

// A Target is a running graph, as an import needs it.
type Target interface {
	Import(ctx context.Context, part store.Batch) error
	Misfits() int
}

// Imported is the result of an import.
type Imported struct {
	Counts
	// Misfits counts the relationships now in the store that the model does not admit.
	Misfits int `json:"misfits"`
}

// Import adds the export to a store. Part of one can hold a grant and lack the wall that limits it. So if it
// takes several commits, the first has a note that stops every sidecar deciding, and the last removes that.
// Each part counts itself in that note, so the next can tell if a failover or a restore has lost it.
// source is Reader, or something that reads through it.
func (c *Checked) Import(ctx context.Context, system Target, source io.Reader) (Imported, error) {
	ctx = store.WithAuthor(ctx, strings.TrimSpace("import "+store.Author(ctx)))
	lines, parts := 0, 0
	count := func(part *store.Batch) {
		parts++
		progress, _ := json.Marshal(store.ImportProgress{Parts: parts}) // never fails for this type
		part.Notes = append(part.Notes, store.Note{Kind: store.NoteImport, Key: c.digest, Value: string(progress)})
	}
	var rest *store.Batch
	_, err := scan(source, func(part *store.Batch, _ []byte) error {
		rest, lines = part, lines+1
		if lines%importStep != 0 {
			return nil
		}
		count(part)
		step := *part
		*part = store.Batch{}
		return system.Import(ctx, step)
	})
	if err == nil {
		if parts > 0 {
			count(rest)
			rest.Notes = append(rest.Notes, store.Note{Kind: store.NoteImport, Key: c.digest})
		}
		err = system.Import(ctx, *rest)
	}
	if err != nil && parts > 0 {
		err = fmt.Errorf("%w; the import may be part done, and then no sidecar decides until it is run again", err)
	}
	return Imported{c.Counts, system.Misfits()}, err
}

// Abandon lets sidecars decide on a store as unfinished imports have left it, and counts those.
func Abandon(ctx context.Context, system interface {
	Source
	Target
}) (int, error) {
	var ending store.Batch
	err := system.Read(ctx, func(s store.Snapshot) error {
		return s.Notes(func(n store.Note) error {
			if n.Kind == store.NoteImport {
				ending.Notes = append(ending.Notes, store.Note{Kind: n.Kind, Key: n.Key})
			}
			return nil
		})
	})
	if err == nil {
		err = system.Import(ctx, ending)
	}
	return len(ending.Notes), err
}
