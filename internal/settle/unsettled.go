package settle

import (
	"encoding/json"
	"iter"
	"time"

	"github.com/rppm/rppm/internal/store"
)

// An Unsettled is a request that waits for its backend's answer. It never changes.
// Its JSON is the value of a note, and so part of each store's format.
type Unsettled struct {
	ID      string    `json:"-"`
	Subject string    `json:"subject"`
	Object  string    `json:"object"`
	Action  string    `json:"action"`
	At      time.Time `json:"at"`
	// Revision is one that the store had reached before the request went through.
	Revision uint64 `json:"revision"`
	// Reservations are the history that the permit recorded, and that no firm permit rests on.
	// Such an edge goes when all the requests that reserve it have been withdrawn.
	Reservations []Reservation `json:"holds,omitempty"`
	// Adds are the entities of which its success would add relationships, as far as the request names them.
	Adds []string `json:"adds,omitempty"`
	// Forgotten is one of those that has been forgotten since, or is empty.
	Forgotten string `json:"forgotten,omitempty"`
	// Plan says what to do with the answer. The graph only keeps it.
	Plan json.RawMessage `json:"plan,omitempty"`
}

// A Reservation is the label and the far end of a history edge that starts at the request's subject.
type Reservation [2]string

// ReservationOf returns the reservation of a history edge.
func ReservationOf(r store.Relationship) Reservation { return Reservation{r.Label, r.To} }

// Reserved yields the history edges that the request reserves.
func (u *Unsettled) Reserved() iter.Seq[store.Relationship] {
	return func(yield func(store.Relationship) bool) {
		for _, r := range u.Reservations {
			if !yield(store.Relationship{From: u.Subject, Label: r[0], To: r[1]}) {
				return
			}
		}
	}
}

// Note returns the note that keeps the request.
func (u *Unsettled) Note() (store.Note, error) {
	value, err := json.Marshal(u)
	return store.Note{Kind: store.NoteUnsettled, Key: u.ID, Value: string(value), About: u.Subject}, err
}
