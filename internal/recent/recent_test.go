package recent

import "testing"

func TestAnEntryOutlivesOneAgeing(t *testing.T) {
	m := New[string, int](10)
	m.Put("a", 1)
	m.Age()
	m.Put("b", 2)
	if v, ok := m.Get("a"); v != 1 || !ok {
		t.Fatal("a new entry pushed out the older generation")
	}
	m.Age()
	if _, ok := m.Get("a"); ok || m.Len() != 1 {
		t.Errorf("after two ageings: found %v, among %d", ok, m.Len())
	}
}

func TestAFloodPushesOutAllButWhatIsUsed(t *testing.T) {
	m := New[int, bool](10)
	m.Put(-1, true)
	m.Put(-2, true)
	for i := range 1000 {
		m.Put(i, true)
		m.Get(-1)
		if _, ok := m.Use(-2); !ok || m.Len() > 20 {
			t.Fatalf("after %d: found %v, among %d", i, ok, m.Len())
		}
	}
	if _, ok := m.Get(-1); ok {
		t.Error("Get kept an entry alive")
	}
}
