package main

import (
	"errors"
	"image/color"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgimg"
)

const (
	panelWidth, panelHeight = 5 * vg.Inch, 3.4 * vg.Inch
	legendWidth             = 1.1 * vg.Inch
)

// series is a line, or the bars of one colour. A NaN is left out.
type series struct {
	name string
	x, y []float64
}

// panel is one pair of axes. With categories it has bars, and otherwise lines.
type panel struct {
	source                source
	title, xLabel, yLabel string
	categories            []string
	ticks                 []int // of the x axis; nil to have them chosen
	logX, logY            bool
	series                []series
}

// figure is a file of panels, two to a row.
type figure struct {
	file, caption string
	panels        []panel
}

// The colours of Okabe and Ito, which the colour-blind can tell apart.
var colours = []color.RGBA{
	{0, 0, 0, 255}, {0, 114, 178, 255}, {86, 180, 233, 255}, {0, 158, 115, 255},
	{213, 94, 0, 255}, {230, 159, 0, 255}, {204, 121, 167, 255}, {150, 150, 150, 255},
}

var glyphs = []draw.GlyphDrawer{
	draw.CircleGlyph{}, draw.BoxGlyph{}, draw.SquareGlyph{}, draw.PlusGlyph{},
	draw.PyramidGlyph{}, draw.TriangleGlyph{}, draw.CrossGlyph{}, draw.RingGlyph{},
}

func init() { plot.DefaultFont = font.Font{Typeface: "Liberation", Variant: "Sans"} }

// style keeps a protocol's colour the same in every plot.
func style(name string, position int) int {
	if i := slices.Index(allProtocols, name); i >= 0 {
		return i
	}
	return []int{3, 5, 6, 2, 7}[position%5]
}

func known(v float64) bool { return !math.IsNaN(v) && !math.IsInf(v, 0) }

func (s series) empty() bool { return !slices.ContainsFunc(s.y, known) }

func (p panel) empty() bool {
	return !slices.ContainsFunc(p.series, func(s series) bool { return !s.empty() })
}

// save writes the panels that have data, and reports whether there were any.
func (f figure) save(path string) (bool, error) {
	panels := slices.DeleteFunc(slices.Clone(f.panels), panel.empty)
	if len(panels) == 0 {
		return false, nil
	}
	tiles := draw.Tiles{Cols: min(2, len(panels)), Rows: (len(panels) + 1) / 2, PadX: 8, PadY: 14, PadTop: 6, PadBottom: 6, PadLeft: 6}
	image := vgimg.New(vg.Length(tiles.Cols)*(panelWidth+legendWidth), vg.Length(tiles.Rows)*panelHeight)
	for i, p := range panels {
		if err := p.draw(tiles.At(draw.New(image), i%2, i/2)); err != nil {
			return false, err
		}
	}
	file, err := os.Create(path)
	if err != nil {
		return false, err
	}
	_, err = vgimg.PngCanvas{Canvas: image}.WriteTo(file)
	return true, errors.Join(err, file.Close())
}

func (p panel) draw(canvas draw.Canvas) error {
	axes, legend := plot.New(), plot.NewLegend()
	axes.Title.Text, axes.Title.Padding = "Real: "+p.title, 6
	if p.source == simulated {
		axes.Title.Text = "SIMULATED: " + p.title
	}
	axes.X.Label.Text, axes.Y.Label.Text = p.xLabel, p.yLabel
	axes.X.Label.TextStyle.Font.Size, axes.Y.Label.TextStyle.Font.Size, legend.TextStyle.Font.Size = 11, 11, 10
	legend.Top, legend.Left, legend.YOffs, legend.XOffs, legend.Padding = true, true, -20, 6, 4
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = nil, color.Gray{Y: 220}
	axes.Add(grid)
	add := p.addLine
	if p.categories != nil {
		add = p.addBars
	}
	for i, s := range p.series {
		if s.empty() {
			continue
		}
		key, err := add(axes, i)
		if err != nil {
			return err
		}
		if len(p.series) > 1 {
			legend.Add(s.name, key...)
		}
	}
	p.scale(axes)
	axes.Draw(draw.Crop(canvas, 0, -legendWidth, 0, 0))
	legend.Draw(draw.Crop(canvas, canvas.Size().X-legendWidth, 0, 0, 0))
	return nil
}

func (p panel) addLine(axes *plot.Plot, i int) ([]plot.Thumbnailer, error) {
	s := p.series[i]
	var points plotter.XYs
	for j, y := range s.y {
		if known(y) {
			points = append(points, plotter.XY{X: s.x[j], Y: y})
		}
	}
	line, marks, err := plotter.NewLinePoints(points)
	if err != nil {
		return nil, err
	}
	look := style(s.name, i)
	line.Color, line.Width = colours[look], 1.2
	marks.Color, marks.Shape, marks.Radius = colours[look], glyphs[look], 3
	axes.Add(line, marks)
	return []plot.Thumbnailer{line, marks}, nil
}

func (p panel) addBars(axes *plot.Plot, i int) ([]plot.Thumbnailer, error) {
	s := p.series[i]
	heights := make(plotter.Values, len(s.y))
	for j, y := range s.y {
		if known(y) {
			heights[j] = y
		}
	}
	width := 0.6 * panelWidth / vg.Length(len(p.categories)*len(p.series))
	bars, err := plotter.NewBarChart(heights, width)
	if err != nil {
		return nil, err
	}
	bars.Color, bars.LineStyle.Width = colours[style(s.name, i)], 0
	bars.Offset = width * (vg.Length(i) - vg.Length(len(p.series)-1)/2)
	axes.Add(bars)
	return []plot.Thumbnailer{bars}, nil
}

// scale starts a linear y axis at zero, so that heights compare.
func (p panel) scale(axes *plot.Plot) {
	if p.logY {
		axes.Y.Min, axes.Y.Max = math.Pow(10, math.Floor(math.Log10(axes.Y.Min))), axes.Y.Max*1.3
		axes.Y.Scale, axes.Y.Tick.Marker = plot.LogScale{}, plainTicks{plot.LogTicks{}}
	} else {
		axes.Y.Min, axes.Y.Max, axes.Y.Tick.Marker = 0, axes.Y.Max*1.05, plot.TickerFunc(roundTicks)
	}
	switch {
	case p.categories != nil:
		axes.NominalX(p.categories...)
	case p.ticks != nil:
		var ticks plot.ConstantTicks
		for _, at := range p.ticks {
			ticks = append(ticks, plot.Tick{Value: float64(at), Label: short(float64(at))})
		}
		axes.X.Min, axes.X.Max, axes.X.Tick.Marker = ticks[0].Value, ticks[len(ticks)-1].Value, ticks
	default:
		axes.X.Min, axes.X.Tick.Marker = 0, plot.TickerFunc(roundTicks)
	}
	if p.logX {
		axes.X.Scale = plot.LogScale{}
	}
}

// roundTicks marks up to seven multiples of 1, 2 or 5 times a power of ten.
func roundTicks(_, most float64) (ticks []plot.Tick) {
	step := math.Pow(10, math.Floor(math.Log10(most/7)))
	for _, factor := range []float64{2, 2.5, 2} {
		if most/step > 7 {
			step *= factor
		}
	}
	for i := 0.0; i*step <= most; i++ {
		ticks = append(ticks, plot.Tick{Value: i * step, Label: short(i * step)})
	}
	return ticks
}

// plainTicks labels 1, 2 and 5 times a power of ten, without exponents.
type plainTicks struct{ plot.Ticker }

func (t plainTicks) Ticks(least, most float64) []plot.Tick {
	ticks := t.Ticker.Ticks(least, most)
	for i, tick := range ticks {
		if strings.ContainsAny(strconv.FormatFloat(tick.Value, 'e', 0, 64)[:1], "125") {
			ticks[i].Label = short(tick.Value)
		}
	}
	return ticks
}

func short(v float64) string {
	if v >= 1000 {
		return strconv.FormatFloat(v/1000, 'g', 5, 64) + "k"
	}
	return strconv.FormatFloat(v, 'g', 5, 64)
}
