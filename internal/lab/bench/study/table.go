package study

// Table is a paper's table with our measurements beside it.
type Table struct {
	Number  int      `json:"number"`
	Title   string   `json:"title"`
	Columns []string `json:"columns"`
	Rows    []Row    `json:"rows"`
}

// Row is one quantity in a table.
type Row struct {
	What   string     `json:"what"`
	Unit   Unit       `json:"unit"`
	Values []*float64 `json:"values"` // by column; nil where the paper gives none
}

func rowsOf(unit Unit, names ...string) (rows []Row) {
	for _, name := range names {
		rows = append(rows, Row{What: name, Unit: unit})
	}
	return rows
}

// addColumn takes a value for each row.
func (t *Table) addColumn(name string, values ...*float64) {
	t.Columns = append(t.Columns, name)
	for i, value := range values {
		t.Rows[i].Values = append(t.Rows[i].Values, value)
	}
}
