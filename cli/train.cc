#include "silverback/cli/codec_commands.h"
#include "silverback/cli/console.h"
#include "silverback/codecs/ammmo/model.h"
#include "silverback/formats/io/whole_file.h"
#include "silverback/formats/loaded_series.h"

namespace silverback::cli {

Status Train(const TrainArguments& arguments) {
  std::vector<std::vector<double>> series;
  for (const std::string& path : arguments.files) {
    SB_ASSIGN_OR_RETURN(auto all, formats::LoadSeries(path, arguments.read));
    for (formats::LoadedSeries& loaded : all) series.push_back(std::move(loaded.samples.values));
  }

  SB_RETURN_IF_ERROR(formats::CheckWritable(arguments.output));

  ProgressBar progress;
  size_t tenths_logged = 0;
  const auto report = [&](size_t step, double bytes_per_point) {
    const std::string text = fmt::format("step {} of {}: {:.2f} bytes a changed point", step,
                                         arguments.steps, bytes_per_point);
    if (const size_t tenths = step * 10 / arguments.steps;
        tenths > std::exchange(tenths_logged, tenths)) {
      progress.Erase();
      fmt::print(stderr, "{}\n", text);
    }
    if (progress.IsDue())
      progress.Draw(static_cast<double>(step) / static_cast<double>(arguments.steps), text);
  };
  SB_ASSIGN_OR_RETURN(const Bytes model,
                      codecs::ammmo::TrainModel(series, {arguments.seed, arguments.steps, report}));
  progress.Erase();
  SB_RETURN_IF_ERROR(formats::WriteWholeFile(arguments.output, model));
  std::string text =
      fmt::format("Wrote {0}. To use it: silverback serve --codec ammmo-ml --ammmo-model {0}\n",
                  arguments.output);
  return WriteOutput(text);
}

}  // namespace silverback::cli
